#include "net/timer.h"

#include <utility>

#include "net/handle.h"

namespace treering::net {

struct Timer::State {
  uv_timer_t handle;
  std::function<void()> action;
};

Timer::Timer(Loop& loop, std::function<void()> action) : state_(std::make_unique<State>()) {
  uv_timer_init(loop.handle(), &state_->handle);
  state_->handle.data = this;
  state_->action = std::move(action);
}

Timer::~Timer() {
  close_and_free(std::move(state_));
}

void Timer::start(Time delay) {
  running_ = true;
  const auto fire = [](uv_timer_t* handle) {
    Timer& timer = *static_cast<Timer*>(handle->data);
    timer.running_ = false;
    static_cast<Loop*>(handle->loop->data)->read_clock();
    timer.state_->action();
  };
  // libuv 1.44 runs a timer that restarts itself with no delay again at once, and never polls.
  uv_timer_start(&state_->handle, fire, std::max<int64_t>(delay.count(), 1), 0);
}

void Timer::stop() {
  running_ = false;
  uv_timer_stop(&state_->handle);
}

void Event::notify() {
  notified_ = true;
  if (waiter_) loop_.defer(*this);
}

Event& Event::within(Time limit) {
  if (!timer_) timer_ = std::make_unique<Timer>(loop_, [this] { notify(); });
  timer_->start(limit);
  return *this;
}

void Event::Wait::await_resume() const {
  event->notified_ = false;
  if (event->timer_) event->timer_->stop();
}

void Event::run_deferred() {
  std::exchange(waiter_, nullptr).resume();
}

}  // namespace treering::net
