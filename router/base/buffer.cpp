#include "base/buffer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdlib>
#include <new>

namespace treering {
namespace {

constexpr size_t smallest_block = 128;
constexpr size_t largest_recycled_block = size_t{512} << 10;
#ifdef __SANITIZE_ADDRESS__
constexpr size_t recycled_bytes_limit = 0;  // a recycled block would hide a use after free
#else
constexpr size_t recycled_bytes_limit = size_t{8} << 20;
#endif

char* checked(void* block) {
  if (block == nullptr) throw std::bad_alloc();
  return static_cast<char*>(block);
}

/// Free blocks, in one list for each power of two. A free block holds the address of the next.
class Blocks {
 public:
  Blocks() = default;
  Blocks(const Blocks&) = delete;
  Blocks& operator=(const Blocks&) = delete;
  ~Blocks() {
    for (size_t size = smallest_block; size <= largest_recycled_block; size *= 2) {
      while (list(size) != nullptr) std::free(take(size));
    }
  }

  char* take(size_t size) {
    if (size > largest_recycled_block || list(size) == nullptr) return checked(std::malloc(size));
    char* block = list(size);
    std::memcpy(&list(size), block, sizeof(char*));
    bytes_ -= size;
    return block;
  }

  void give(char* block, size_t size) {
    if (size > largest_recycled_block || bytes_ + size > recycled_bytes_limit) return std::free(block);
    std::memcpy(block, &list(size), sizeof(char*));
    list(size) = block;
    bytes_ += size;
  }

 private:
  char*& list(size_t size) { return lists_[std::countr_zero(size)]; }

  std::array<char*, std::countr_zero(largest_recycled_block) + 1> lists_{};
  size_t bytes_ = 0;
};

thread_local Blocks blocks;

}  // namespace

void Buffer::grow(size_t needed) {
  const size_t capacity = std::bit_ceil(std::max(needed, smallest_block));
  if (capacity_ > largest_recycled_block) {
    data_ = checked(std::realloc(data_, capacity));
  } else {
    char* block = blocks.take(capacity);
    if (data_ != nullptr) {
      std::memcpy(block, data_, size_);
      blocks.give(data_, capacity_);
    }
    data_ = block;
  }
  capacity_ = capacity;
}

void Buffer::give_back() {
  blocks.give(data_, capacity_);
  data_ = nullptr;
  size_ = capacity_ = 0;
}

}  // namespace treering
