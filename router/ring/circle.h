#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace treering::ring {

/// Points on a circle of 2^64 positions, each owned by a member. Finding the next point takes constant time and
/// mostly one cache line, provided that the points are spread as hashes are.
///
/// The points lie in rising order in a table with gaps. The top bits of a position give its home slot; a point sits
/// at its home or as soon after it as the order allows, and a gap repeats the point that follows it.
class Circle {
 public:
  class Builder;

  /// The owner of the first point at or after the position, wrapping round.
  uint32_t owner_at(uint64_t position) const {
    const Slot* slot = &slots_[home(position)];
    while (true) {
      // Counting has no branch to mispredict, as stopping at the first match would.
      size_t before = 0;
#pragma GCC unroll 4
      for (size_t i = 0; i < window; ++i) before += slot[i].position < position ? 1 : 0;
      if (before < window) return slot[before].member;
      slot += window;
    }
  }

  /// The fraction of all positions that each member owns.
  std::vector<double> shares(size_t members) const;
  /// Where the points are, in rising order, and then the last position.
  std::vector<uint64_t> points() const;

 private:
  struct [[gnu::packed]] Slot {
    uint64_t position;
    uint16_t member;
  };
  static constexpr size_t window = 4;

  Circle() = default;
  size_t home(uint64_t position) const {
    return ((position >> 32) * homes_) >> 32;
  }

  uint64_t homes_ = 0;
  /// Ends in a window of slots at the last position, which stand for the first point.
  std::vector<Slot> slots_;
};

/// Collects the points of a circle. Of points at one position, the first added wins.
class Circle::Builder {
 public:
  /// `points` sizes the table: more may be added, at a cost in speed.
  explicit Builder(size_t points);

  /// `member` is below 65,535.
  void add(uint32_t member, std::span<const uint64_t> positions);
  /// Needs at least one point.
  Circle finish() &&;

 private:
  static constexpr Slot gap{UINT64_MAX, UINT16_MAX};

  void insert(Slot point);

  Circle circle_;
};

}  // namespace treering::ring
