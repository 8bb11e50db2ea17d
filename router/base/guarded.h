#pragma once

#include <mutex>
#include <utility>

namespace treering {

/// A value that any thread may copy or replace.
template <typename T>
class Guarded {
 public:
  explicit Guarded(T value = {}) : value_(std::move(value)) {}

  T get() const {
    const std::lock_guard lock(mutex_);
    return value_;
  }
  void set(T value) {
    const std::lock_guard lock(mutex_);
    value_ = std::move(value);
  }

 private:
  mutable std::mutex mutex_;
  T value_;
};

}  // namespace treering
