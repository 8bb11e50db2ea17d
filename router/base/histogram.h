#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

namespace treering {

/// How many requests there were, how many failed, and how long they took.
struct Histogram {
  /// Bucket `i` is for times up to `bound(i)` microseconds; the last is for the rest.
  static constexpr size_t bounded = 18;
  static constexpr uint64_t bound(size_t bucket) { return uint64_t{64} << bucket; }

  void add(uint64_t microseconds, bool failed) {
    ++buckets[std::min<size_t>(std::bit_width((std::max<uint64_t>(microseconds, 1) - 1) / bound(0)), bounded)];
    total_microseconds += microseconds;
    errors += failed ? 1 : 0;
  }
  void add(const Histogram& other) {
    for (size_t i = 0; i < buckets.size(); ++i) buckets[i] += other.buckets[i];
    total_microseconds += other.total_microseconds;
    errors += other.errors;
  }
  uint64_t count() const {
    uint64_t sum = 0;
    for (const uint64_t bucket : buckets) sum += bucket;
    return sum;
  }

  uint64_t total_microseconds = 0;
  uint64_t errors = 0;
  std::array<uint64_t, bounded + 1> buckets{};
};

}  // namespace treering
