#pragma once

#include <array>
#include <cstdint>

namespace treering::hot {

/// Finds frequent keys in fixed memory. Keys share slots, and each slot holds a majority vote: its candidate gains one
/// for itself and loses one for any other key. So a count is never too high, and a key that is read more often than
/// the rest of its slot together comes to hold it.
class Sketch {
 public:
  /// Returns at least how often the key has been added, less what has faded.
  uint32_t add(uint64_t hash) {
    ++total_;
    Slot& slot = slots_[hash % slots_.size()];
    const auto mark = static_cast<uint32_t>(hash >> 32);
    if (slot.count == 0) slot.mark = mark;
    if (slot.mark == mark) return ++slot.count;
    --slot.count;
    return 0;
  }
  /// Counts a key that is known to be frequent in the total alone, which leaves its slot to others.
  void add_known() { ++total_; }
  void forget(uint64_t hash) { slots_[hash % slots_.size()] = {}; }

  /// Halves every count, fewer than 32 times.
  void fade(unsigned times) {
    total_ >>= times;
    for (Slot& slot : slots_) slot.count >>= times;
  }
  uint32_t total() const { return total_; }

 private:
  struct Slot {
    uint32_t mark = 0;
    uint32_t count = 0;
  };
  std::array<Slot, 4096> slots_;
  uint32_t total_ = 0;
};

}  // namespace treering::hot
