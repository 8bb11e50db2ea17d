#pragma once

#include <cstddef>

namespace treering {

/// Counts memory towards its thread's total for as long as it lives. Every Buffer counts itself, at its capacity.
class Charge {
 public:
  Charge() = default;
  Charge(const Charge&) = delete;
  Charge& operator=(const Charge&) = delete;
  ~Charge() { set(0); }

  /// A negative amount takes off memory that is about to be freed.
  void set(ptrdiff_t bytes) {
    total_ += bytes - bytes_;
    bytes_ = bytes;
  }
  static ptrdiff_t thread_total() { return total_; }

 private:
  friend class Buffer;

  static inline constinit thread_local ptrdiff_t total_ = 0;
  ptrdiff_t bytes_ = 0;
};

}  // namespace treering
