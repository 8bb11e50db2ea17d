#pragma once

#include <coroutine>
#include <functional>
#include <memory>

#include "net/loop.h"

namespace treering::net {

/// Calls its action once after each `start`. The action may destroy the timer.
class Timer {
 public:
  Timer(Loop& loop, std::function<void()> action);
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer();

  void start(Time delay);
  void stop();
  bool running() const { return alarm_->is_running; }

 private:
  std::unique_ptr<Alarm> alarm_;
};

/// Lets one coroutine wait for a notice, or for a time. It resumes from the loop, never inside the notifier.
/// A notice that comes before the wait is kept for it.
class Event : private Deferred {
 public:
  explicit Event(Loop& loop) : loop_(loop) {}
  virtual ~Event() = default;

  void notify();
  /// The next wait ends after `limit` at the latest.
  Event& within(Time limit);

  struct Wait {
    Event* event;
    bool await_ready() const { return event->notified_; }
    void await_suspend(std::coroutine_handle<> coroutine) const { event->waiter_ = coroutine; }
    void await_resume() const;
  };
  Wait wait() { return {this}; }

 private:
  void run_deferred() override;

  Loop& loop_;
  std::coroutine_handle<> waiter_;
  std::unique_ptr<Timer> timer_;
  bool notified_ = false;
};

}  // namespace treering::net
