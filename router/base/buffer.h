#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <utility>

namespace treering {

/// Growable bytes. Blocks are recycled by each thread, so a buffer that lives for one request does not allocate.
class Buffer {
 public:
  Buffer() = default;
  Buffer(Buffer&& other) noexcept { swap(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    swap(other);
    other.release();
    return *this;
  }
  ~Buffer() { release(); }

  std::string_view view() const { return {data_, size_}; }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  size_t capacity() const { return capacity_; }
  size_t spare() const { return capacity_ - size_; }

  void append(std::string_view bytes) {
    if (bytes.empty()) return;
    std::memcpy(room(bytes.size()), bytes.data(), bytes.size());
    size_ += bytes.size();
  }
  /// At least `count` writable bytes at the end. `commit` makes them part of the content.
  char* room(size_t count) {
    if (spare() < count) grow(size_ + count);
    return data_ + size_;
  }
  void commit(size_t count) { size_ += count; }

  /// Empties the buffer and gives its memory back.
  void release() {
    if (data_ != nullptr) give_back();
  }

  /// This thread's free blocks. Large ones, of a megabyte and more, spare a run of large requests its page faults, but
  /// are too much to keep for long. Small ones, if kept for ever, add up to the worst burst of each size.
  enum class Spare : uint8_t { small, large };
  static bool has_spares(Spare kind);
  static void free_spares(Spare kind);
  /// Keeps no more than this of each kind from now on.
  static void limit_spares(size_t bytes);

 private:
  void swap(Buffer& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }
  void grow(size_t needed);
  void give_back();

  char* data_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

}  // namespace treering
