#pragma once

#include <memory>
#include <string_view>

#include "base/buffer.h"
#include "base/queue.h"

namespace treering::net {

/// Bytes that wait to be written. Small pieces are copied together; a large buffer is taken as it is; and bytes that
/// many outboxes send are only referred to.
class Outbox {
 public:
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  /// The memory that its references take. That of the bytes is counted by their buffers.
  size_t overhead() const { return slices_.capacity() * sizeof(Slice); }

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
  /// For bytes that stay where they are in `block`. Those that follow the last ones there take no more memory here.
  void append(const std::shared_ptr<const Buffer>& block, std::string_view bytes);
  void clear();

  struct Slice {
    std::shared_ptr<const char> start;
    size_t size = 0;

    std::string_view view() const { return {start.get(), size}; }
  };
  /// One of the two has the bytes, which do not move with it.
  struct Chunk {
    Buffer own;
    Slice shared;

    std::string_view view() const { return own.empty() ? shared.view() : own.view(); }
  };

  /// For the writer: the chunks in order, and how to take them off.
  size_t chunks() const { return full_.size() + slices_.size() + (last_.empty() ? 0 : 1); }
  std::string_view chunk(size_t index) {
    if (index < full_.size()) return full_[index].view();
    return index - full_.size() < slices_.size() ? slices_[index - full_.size()].view() : last_.view();
  }
  Chunk pop_chunk();
  void drop_chunk();
  /// Like `pop_chunk`, but copies bytes that are shared.
  Buffer take_chunk();

 private:
  static constexpr size_t chunk_bytes = size_t{16} << 10;

  void start_chunk(size_t needed);
  void adopt(Buffer&& bytes);
  void seal();

  // In the order of their bytes.
  Queue<Buffer> full_;
  Queue<Slice> slices_;
  Buffer last_;
  size_t size_ = 0;
};

}  // namespace treering::net
