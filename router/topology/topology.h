#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "config/config.h"
#include "ring/ring.h"

namespace treering::topology {

/// The numbered list of shards, with its ring. It never changes, so threads share it freely.
class Topology {
 public:
  Topology(uint64_t epoch, const ring::Rules& rules, std::vector<config::Shard> shards);

  uint64_t epoch() const { return epoch_; }
  const std::vector<config::Shard>& shards() const { return shards_; }
  const ring::Ring& ring() const { return ring_; }
  /// A position in `shards`.
  uint32_t owner(std::string_view key) const { return ring_.owner(key); }
  uint32_t owner_at(uint64_t position) const { return ring_.owner_at(position); }
  /// A shard's fraction of the ring.
  double share(size_t shard) const { return ring_.shares()[shard]; }

 private:
  uint64_t epoch_;
  std::vector<config::Shard> shards_;
  ring::Ring ring_;
};

}  // namespace treering::topology
