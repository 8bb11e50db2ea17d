#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

#include "ring/native.h"

namespace treering::hot {

/// The database is left out, so that a write from another one, by MOVE or COPY, counts too.
inline uint64_t hash_of(std::string_view key) {
  return ring::native_position(key);
}

/// What a key's writes were at one moment.
struct Stamp {
  uint64_t version = 0;  ///< rises as each write begins
  bool quiet = false;    ///< no write is in flight
};

/// Tells every thread whether a key may have changed. Keys share a fixed number of slots, so a write to one can end
/// another's copies early, but no write is ever missed.
class Versions {
 public:
  using Slot = uint32_t;
  static constexpr Slot every_key = 1U << 17;
  static Slot slot_of(uint64_t hash) { return (hash >> 16) % every_key; }

  Stamp stamp(uint64_t hash) const { return combine(slots_[slot_of(hash)].load(), slots_[every_key].load()); }
  /// Call before the write is sent. Returns the stamp as it was.
  Stamp begin_write(Slot slot) { return combine(slots_[slot].fetch_add(one_version + 1), slots_[every_key].load()); }
  /// Call before the write is acknowledged.
  void end_write(Slot slot) { slots_[slot].fetch_sub(1); }
  /// For a write that has been made elsewhere.
  void raise(Slot slot) { slots_[slot].fetch_add(one_version); }

 private:
  /// The bits below count the writes in flight.
  static constexpr uint64_t one_version = uint64_t{1} << 28;

  static Stamp combine(uint64_t own, uint64_t all) {
    return {own / one_version + all / one_version, (own | all) % one_version == 0};
  }

  std::array<std::atomic<uint64_t>, every_key + 1> slots_{};
};

}  // namespace treering::hot
