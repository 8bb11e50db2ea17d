#pragma once

#include <map>

#include "reshard/transfer/pass.h"
#include "topology/topology.h"

/// Looks through the keys of shards, before a change.
namespace treering::reshard {

struct Amount {
  uint64_t keys = 0;
  uint64_t bytes = 0;
};
using Amounts = std::map<topology::Path, Amount>;

/// Adds what would leave one shard. The keys are counted, and their bytes estimated from a sample.
Task<> count_moves(const topology::Topology& planned, uint32_t shard, shard::Pool& pool, Amounts& amounts);

/// Finds the keys on a shard that it does not own now, and would own after the change. Those are stale, or were never
/// written through the ring. It deletes them if asked to, and else throws an Obstacle for the first.
Task<uint64_t> find_strays(const topology::Topology& planned, uint32_t shard, shard::Pool& pool, bool remove);

}  // namespace treering::reshard
