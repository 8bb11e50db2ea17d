#include "net/outbox.h"

namespace treering::net {

void Outbox::start_chunk(size_t needed) {
  // Most outboxes hold a few short replies, so the first chunk starts small and grows.
  constexpr size_t first_chunk_bytes = 2048;
  if (last_.size() + needed > chunk_bytes && !last_.empty()) full_.push_back(std::move(last_));
  last_.room(std::max(needed, full_.empty() ? first_chunk_bytes : chunk_bytes));
}

void Outbox::adopt(Buffer&& bytes) {
  if (!last_.empty()) full_.push_back(std::move(last_));
  size_ += bytes.size();
  last_ = std::move(bytes);
}

Buffer Outbox::take_chunk() {
  Buffer chunk = full_.empty() ? std::move(last_) : full_.pop_front();
  size_ -= chunk.size();
  return chunk;
}

void Outbox::clear() {
  while (!empty()) take_chunk();
}

}  // namespace treering::net
