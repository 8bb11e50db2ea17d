#pragma once

#include <coroutine>
#include <deque>
#include <memory>
#include <mutex>

#include "base/task.h"
#include "net/loop.h"

namespace treering::reshard {

/// Lets in either any number of movers or any number of commands on the whole keyspace, in the order that they come.
/// Safe for threads.
class Turnstile {
 public:
  enum class Side : uint8_t { moving, whole_keyspace };

  /// A place inside the turnstile, which is given up when the ticket is reset or destroyed.
  class Ticket {
   public:
    Ticket() = default;

    explicit operator bool() const { return turnstile_ != nullptr; }
    void reset() { turnstile_.reset(); }

   private:
    friend class Turnstile;
    struct Leave {
      void operator()(Turnstile* turnstile) const { turnstile->leave(); }
    };
    explicit Ticket(Turnstile& turnstile) : turnstile_(&turnstile) {}

    std::unique_ptr<Turnstile, Leave> turnstile_;
  };

  Task<Ticket> enter(Side side, net::Loop& loop);

 private:
  struct Arrival {
    Turnstile* turnstile;
    Side side;
    net::Loop* loop;
    std::coroutine_handle<> coroutine;

    bool await_ready() const { return false; }
    bool await_suspend(std::coroutine_handle<> waiting);
    void await_resume() const {}
  };
  void leave();

  std::mutex mutex_;
  Side side_ = Side::moving;
  size_t inside_ = 0;
  std::deque<Arrival> queue_;
};

}  // namespace treering::reshard
