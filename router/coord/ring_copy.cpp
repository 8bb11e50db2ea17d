#include "coord/ring_copy.h"

#include "base/log.h"

namespace treering::coord {

RingCopy::RingCopy(net::Loop& loop, std::unique_ptr<topology::Store> store, const topology::Record& record)
    : store_(std::move(store)), record_(record), due_(loop, [this] { write(); }) {
  if (store_) store_->save(record_);
}

void RingCopy::update() {
  // Requests are held while the ring is preparing, and syncing a file would make that longer.
  constexpr net::Time while_preparing{200};
  due_.start(record_.state == topology::State::preparing ? while_preparing : net::Time(1));
}

void RingCopy::flush() {
  if (due_.running()) write();
}

void RingCopy::write() {
  try {
    if (store_) store_->save(record_);
  } catch (const std::runtime_error& error) {
    log::warn("the copy of the ring is out of date, so this router cannot start without etcd: {}", error.what());
  }
}

}  // namespace treering::coord
