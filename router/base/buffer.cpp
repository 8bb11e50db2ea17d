#include "base/buffer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdlib>
#include <new>

#include "base/charge.h"

namespace treering {
namespace {

constexpr size_t smallest_block = 128;
constexpr size_t largest_small_block = size_t{512} << 10;
constexpr size_t largest_recycled_block = size_t{16} << 20;
#ifdef __SANITIZE_ADDRESS__
constexpr bool recycles = false;  // a recycled block would hide a use after free
#else
constexpr bool recycles = true;
#endif

char* checked(void* block) {
  if (block == nullptr) throw std::bad_alloc();
  return static_cast<char*>(block);
}

constexpr size_t most_small_spares = size_t{8} << 20;
constexpr size_t most_large_spares = size_t{64} << 20;

/// A power of two, so that the block can be used again. One too large for that has at most an eighth to spare.
size_t capacity_for(size_t needed) {
  if (needed <= largest_recycled_block) return std::bit_ceil(std::max(needed, smallest_block));
  const size_t step = std::bit_floor(needed) / 8;
  return (needed + step - 1) / step * step;
}

/// Free blocks, in one list for each power of two. A free block holds the address of the next.
class Blocks {
 public:
  explicit constexpr Blocks(size_t most_bytes) : most_bytes_(recycles ? most_bytes : 0) {}
  Blocks(const Blocks&) = delete;
  Blocks& operator=(const Blocks&) = delete;
  ~Blocks() { clear(); }

  bool empty() const { return bytes_ == 0; }
  void limit(size_t most_bytes) { most_bytes_ = recycles ? most_bytes : 0; }

  /// Null if there is none of this size.
  char* take(size_t size) {
    if (size > largest_recycled_block || list(size) == nullptr) return nullptr;
    char* block = list(size);
    std::memcpy(&list(size), block, sizeof(char*));
    bytes_ -= size;
    return block;
  }

  void give(char* block, size_t size) {
    if (size > largest_recycled_block || bytes_ + size > most_bytes_) return std::free(block);
    std::memcpy(block, &list(size), sizeof(char*));
    list(size) = block;
    bytes_ += size;
  }

  void clear() {
    for (size_t size = smallest_block; size <= largest_recycled_block; size *= 2) {
      while (char* block = take(size)) std::free(block);
    }
  }

 private:
  char*& list(size_t size) { return lists_[std::countr_zero(size)]; }

  std::array<char*, std::countr_zero(largest_recycled_block) + 1> lists_{};
  size_t most_bytes_;
  size_t bytes_ = 0;
};

struct Spares {
  Blocks small{most_small_spares};
  Blocks large{most_large_spares};

  Blocks& of(size_t size) { return size <= largest_small_block ? small : large; }
  Blocks& of(Buffer::Spare kind) { return kind == Buffer::Spare::small ? small : large; }
};

thread_local Spares spares;

}  // namespace

bool Buffer::has_spares(Spare kind) {
  return !spares.of(kind).empty();
}

void Buffer::free_spares(Spare kind) {
  spares.of(kind).clear();
}

void Buffer::limit_spares(size_t bytes) {
  spares.small.limit(std::min(bytes, most_small_spares));
  spares.large.limit(std::min(bytes, most_large_spares));
}

void Buffer::grow(size_t needed) {
  const size_t capacity = capacity_for(needed);
  char* block = spares.of(capacity).take(capacity);
  if (block == nullptr && capacity_ > largest_small_block) {
    data_ = checked(std::realloc(data_, capacity));
  } else {
    if (block == nullptr) block = checked(std::malloc(capacity));
    if (data_ != nullptr) {
      std::memcpy(block, data_, size_);
      spares.of(capacity_).give(data_, capacity_);
    }
    data_ = block;
  }
  Charge::total_ += static_cast<ptrdiff_t>(capacity - capacity_);
  capacity_ = capacity;
}

void Buffer::give_back() {
  spares.of(capacity_).give(data_, capacity_);
  Charge::total_ -= static_cast<ptrdiff_t>(capacity_);
  data_ = nullptr;
  size_ = capacity_ = 0;
}

}  // namespace treering
