#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "ring/members.h"

namespace treering::ring {

/// twemproxy's modula distribution: a member has one slot for each unit of its weight, and the remainder of a key's
/// hash picks the slot.
class Modula {
 public:
  /// For members that pass check_members.
  explicit Modula(std::span<const Member> members);

  /// A key's position is its 32-bit hash. Any higher bits are stirred in, so that positions taken at even steps, as
  /// estimates take them, do not all leave one remainder.
  uint32_t owner_at(uint64_t position) const {
    constexpr uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    const auto hash = static_cast<uint32_t>(position ^ (((position >> 32) * golden_ratio) >> 32));
    return slots_[hash % static_cast<uint32_t>(slots_.size())];
  }

  /// The fraction of all slots that each member has.
  std::vector<double> shares(size_t members) const;

 private:
  std::vector<uint16_t> slots_;
};

}  // namespace treering::ring
