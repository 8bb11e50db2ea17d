#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstdint>

namespace treering::load {

/// A histogram of durations in fixed memory. Its percentiles are at most 1% too high.
class Latencies {
 public:
  void add(std::chrono::nanoseconds latency, uint64_t times) {
    const auto value = static_cast<uint64_t>(latency.count());
    const auto shift = std::bit_width(value >> precision_bits);
    buckets_[(shift << precision_bits) + (value >> shift)] += times;
    count_ += times;
    longest_ = std::max(longest_, value);
  }

  uint64_t count() const { return count_; }

  /// The time within which `fraction` of the samples fall.
  std::chrono::nanoseconds percentile(double fraction) const {
    size_t bucket = 0;
    uint64_t seen = buckets_[0];
    while (static_cast<double>(seen) < fraction * static_cast<double>(count_)) seen += buckets_[++bucket];
    const uint64_t upper_bound = (bucket % (1U << precision_bits) + 1) << (bucket >> precision_bits);
    return std::chrono::nanoseconds(std::min(upper_bound, longest_));
  }

 private:
  static constexpr unsigned precision_bits = 8;

  std::array<uint64_t, (64U << precision_bits)> buckets_{};
  uint64_t count_ = 0;
  uint64_t longest_ = 0;
};

}  // namespace treering::load
