#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

namespace treering {

/// A double-ended queue in one circular array. Unlike std::deque, it does not allocate while its length is steady.
template <typename T>
class Queue {
 public:
  bool empty() const { return size_ == 0; }
  size_t size() const { return size_; }
  size_t capacity() const { return mask_ + 1; }
  T& operator[](size_t index) { return slots_[(first_ + index) & mask_]; }
  T& front() { return slots_[first_]; }
  T& back() { return (*this)[size_ - 1]; }

  void push_back(T value) {
    make_room();
    (*this)[size_++] = std::move(value);
  }
  void push_front(T value) {
    make_room();
    first_ = (first_ - 1) & mask_;
    ++size_;
    front() = std::move(value);
  }
  T pop_front() {
    T value = std::move(front());
    first_ = (first_ + 1) & mask_;
    --size_;
    return value;
  }

 private:
  void make_room() {
    if (size_ == mask_ + 1) grow();
  }
  [[gnu::noinline]] void grow() {
    std::vector<T> larger(std::max<size_t>(2, 2 * size_));
    for (size_t i = 0; i < size_; ++i) larger[i] = std::move((*this)[i]);
    slots_ = std::move(larger);
    first_ = 0;
    mask_ = slots_.size() - 1;
  }

  std::vector<T> slots_;
  size_t mask_ = ~size_t{0};  ///< the capacity less one
  size_t first_ = 0;
  size_t size_ = 0;
};

}  // namespace treering
