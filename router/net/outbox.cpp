#include "net/outbox.h"

namespace treering::net {

void Outbox::start_chunk(size_t needed) {
  // Most outboxes hold a few short replies, so the first chunk starts small and grows. Between shared bytes there may
  // be many chunks of one short reply each.
  constexpr size_t first_chunk_bytes = 2048;
  if (last_.size() + needed > chunk_bytes) seal();
  last_.room(slices_.empty() ? std::max(needed, full_.empty() ? first_chunk_bytes : chunk_bytes) : needed);
}

void Outbox::seal() {
  if (last_.empty()) return;
  if (slices_.empty()) return full_.push_back(std::move(last_));
  const auto block = std::make_shared<const Buffer>(std::move(last_));
  slices_.push_back({{block, block->view().data()}, block->size()});
}

void Outbox::adopt(Buffer&& bytes) {
  seal();
  size_ += bytes.size();
  last_ = std::move(bytes);
}

void Outbox::append(const std::shared_ptr<const Buffer>& block, std::string_view bytes) {
  if (bytes.empty()) return;
  seal();
  size_ += bytes.size();
  // Bytes at the start of a block can follow the end of another block in memory.
  if (!slices_.empty() && slices_.back().view().end() == bytes.begin() && bytes.data() != block->view().data()) {
    slices_.back().size += bytes.size();
  } else {
    slices_.push_back({{block, bytes.data()}, bytes.size()});
  }
}

Outbox::Chunk Outbox::pop_chunk() {
  Chunk chunk;
  if (!full_.empty() || slices_.empty()) {
    chunk.own = full_.empty() ? std::move(last_) : full_.pop_front();
  } else {
    chunk.shared = slices_.pop_front();
    if (slices_.empty()) slices_ = {};
  }
  size_ -= chunk.view().size();
  return chunk;
}

void Outbox::drop_chunk() {
  if (last_.size() == size_) {
    size_ = 0;
    return last_.release();
  }
  pop_chunk();
}

Buffer Outbox::take_chunk() {
  Chunk chunk = pop_chunk();
  chunk.own.append(chunk.shared.view());
  return std::move(chunk.own);
}

void Outbox::clear() {
  while (!empty()) drop_chunk();
}

}  // namespace treering::net
