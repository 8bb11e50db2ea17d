#pragma once

#include <coroutine>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>

#include "base/list.h"
#include "net/system.h"

namespace treering::net {

/// Work that runs once before its loop next waits, however often it was asked for. Writes are gathered this way.
class Deferred : public Link {
 public:
  virtual void run_deferred() = 0;

 protected:
  ~Deferred() = default;
};

/// One thread's event loop. Only `post` and `enter` may be used from other threads.
class Loop {
 public:
  explicit Loop(std::unique_ptr<System> system = real_system());
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  /// Everything that uses the loop must be gone first.
  ~Loop();

  void run();
  void stop();
  /// The time at the start of this turn.
  Time now() const { return Time(system_->milliseconds()); }
  /// For measuring requests: as of the latest read, timer or message, on the same clock.
  uint64_t microseconds() const { return microseconds_; }
  /// The time at this moment, on the real clock.
  static Time clock();

  void defer(Deferred& work) { due_.push_back(work); }
  /// Runs the work in one to two milliseconds, unless it is deferred before that.
  void defer_briefly(Deferred& work);
  void post(std::function<void()> work);
  /// The action runs after the deferred work of each turn, and may defer more.
  void before_each_wait(std::function<void()> action);

  struct Entry : std::suspend_always {
    Loop* loop;
    void await_suspend(std::coroutine_handle<> coroutine) const;
  };
  /// Awaiting this moves a coroutine to the loop's thread.
  Entry enter() { return {{}, this}; }

  // For the other types in this folder.
  void read_clock() { microseconds_ = system_->microseconds(); }
  System& system() { return *system_; }
  std::span<char> read_buffer();

  // For the system.
  void before_wait();
  void run_posted();

 private:
  struct State;
  void run_due();
  void release_held();

  List<Deferred> due_;
  uint64_t microseconds_ = 0;
  std::unique_ptr<System> system_;
  std::unique_ptr<State> state_;
};

}  // namespace treering::net
