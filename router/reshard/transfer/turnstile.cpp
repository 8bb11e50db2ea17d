#include "reshard/transfer/turnstile.h"

namespace treering::reshard {

Task<Turnstile::Ticket> Turnstile::enter(Side side, net::Loop& loop) {
  Arrival arrival{this, side, &loop, {}};
  co_await arrival;
  co_return Ticket(*this);
}

bool Turnstile::Arrival::await_suspend(std::coroutine_handle<> waiting) {
  const std::lock_guard lock(turnstile->mutex_);
  if (turnstile->inside_ == 0 || (turnstile->side_ == side && turnstile->queue_.empty())) {
    turnstile->side_ = side;
    ++turnstile->inside_;
    return false;
  }
  coroutine = waiting;
  turnstile->queue_.push_back(*this);
  return true;
}

void Turnstile::leave() {
  const std::lock_guard lock(mutex_);
  if (--inside_ > 0 || queue_.empty()) return;
  side_ = queue_.front().side;
  std::erase_if(queue_, [this](const Arrival& arrival) {
    if (arrival.side != side_) return false;
    ++inside_;
    arrival.loop->post([coroutine = arrival.coroutine] { coroutine.resume(); });
    return true;
  });
}

}  // namespace treering::reshard
