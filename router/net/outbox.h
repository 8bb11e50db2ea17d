#pragma once

#include <string_view>

#include "base/buffer.h"
#include "base/queue.h"

namespace treering::net {

/// Bytes that wait to be written. Small pieces are copied together; a large buffer is taken as it is.
class Outbox {
 public:
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  void append(std::string_view bytes) {
    if (last_.spare() < bytes.size()) start_chunk(bytes.size());
    last_.append(bytes);
    size_ += bytes.size();
  }
  void append(Buffer&& bytes) {
    if (bytes.size() >= chunk_bytes / 2) return adopt(std::move(bytes));
    append(bytes.view());
    bytes.release();
  }
  void clear();

  /// For the writer: the chunks in order, and how to take them off.
  size_t chunks() const { return full_.size() + (last_.empty() ? 0 : 1); }
  std::string_view chunk(size_t index) { return (index < full_.size() ? full_[index] : last_).view(); }
  Buffer take_chunk();

 private:
  static constexpr size_t chunk_bytes = size_t{16} << 10;

  void start_chunk(size_t needed);
  void adopt(Buffer&& bytes);

  Queue<Buffer> full_;
  Buffer last_;
  size_t size_ = 0;
};

}  // namespace treering::net
