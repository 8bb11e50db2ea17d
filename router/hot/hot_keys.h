#pragma once

#include <array>
#include <memory>
#include <unordered_map>

#include "hot/copies.h"
#include "hot/memory.h"
#include "hot/sketch.h"
#include "net/timer.h"

namespace treering::hot {

/// Decides which of one worker's keys are hot, and keeps a bounded number of them for as long as they are.
class HotKeys {
 public:
  HotKeys(const config::Config& config, net::Loop& loop, shard::Pools& pools, Versions& versions);

  /// Counts a read. Returns the key if it is hot. With no hot key, most reads cost one step of a random generator.
  Key* on_read(std::string_view name, unsigned db, uint32_t owner) {
    dice_ = dice_ * 1664525 + 1013904223;
    const bool sampled = dice_ < UINT32_MAX / reads_per_sample;
    return sampled || !keys_.empty() ? count(name, db, owner, sampled) : nullptr;
  }
  Key* find(std::string_view name, uint64_t hash, unsigned db);
  /// Starts afresh, for a new topology.
  void reset();

  Copies& copies() { return copies_; }
  Memory& memory() { return memory_; }
  const auto& keys() const { return keys_; }
  /// Reads a second, including those since the last review.
  double rate_of(const Key& key) const;

 private:
  static constexpr uint32_t reads_per_sample = 4;

  static uint64_t id_of(uint64_t hash, unsigned db) { return hash + db * 0x9e3779b97f4a7c15U; }
  Key* count(std::string_view name, unsigned db, uint32_t owner, bool sampled);
  /// Of all reads, that a key must take to be hot.
  double least_fraction() const;
  Key* admit(std::string_view name, uint64_t hash, unsigned db, uint32_t owner, uint32_t samples);
  void retire(Key& key);
  void review();
  void measure_skew();

  net::Loop& loop_;
  const shard::Pools& pools_;
  const Versions& versions_;
  Trackers trackers_;
  Copies copies_;
  Memory memory_;
  Sketch sketch_;
  uint32_t dice_ = 1;
  const uint32_t least_samples_;
  const size_t most_keys_;
  std::unordered_map<uint64_t, std::shared_ptr<Key>> keys_;
  std::array<uint16_t, 8192> filter_{};  ///< how many hot keys have these low bits: spares cold keys the table
  net::Time reviewed_at_;
  net::Timer timer_;
  std::vector<uint32_t> samples_;  ///< by owner, wherever the reads were sent
  bool skewed_ = false;
};

}  // namespace treering::hot
