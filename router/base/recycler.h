#pragma once

#include <memory>
#include <vector>

namespace treering {

/// Keeps objects for use again, up to a number. Their user resets them.
template <typename T>
class Recycler {
 public:
  explicit Recycler(size_t most) : most_(most) {}

  std::unique_ptr<T> take() {
    if (free_.empty()) return std::make_unique<T>();
    std::unique_ptr<T> object = std::move(free_.back());
    free_.pop_back();
    return object;
  }
  void give(std::unique_ptr<T> object) {
    if (free_.size() < most_) free_.push_back(std::move(object));
  }

 private:
  size_t most_;
  std::vector<std::unique_ptr<T>> free_;
};

}  // namespace treering
