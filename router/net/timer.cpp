#include "net/timer.h"

#include <algorithm>
#include <utility>

namespace treering::net {

void Alarm::ring(Loop& loop) {
  is_running = false;
  loop.read_clock();
  action();
}

Timer::Timer(Loop& loop, std::function<void()> action) : alarm_(loop.system().make_alarm()) {
  alarm_->action = std::move(action);
}

Timer::~Timer() {
  Alarm& alarm = *alarm_;
  alarm.close(std::move(alarm_));
}

void Timer::start(Time delay) {
  alarm_->is_running = true;
  // libuv 1.44 runs a timer that restarts itself with no delay again at once, and never polls.
  alarm_->start(std::max(delay, Time(1)));
}

void Timer::stop() {
  alarm_->is_running = false;
  alarm_->stop();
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
