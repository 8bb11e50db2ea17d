#include "topology/topology.h"

namespace treering::topology {
namespace {

std::vector<ring::Member> members_of(const std::vector<config::Shard>& shards) {
  std::vector<ring::Member> members;
  members.reserve(shards.size());
  for (const config::Shard& shard : shards) members.push_back({shard.name, shard.weight});
  return members;
}

}  // namespace

Topology::Topology(uint64_t epoch, const ring::Rules& rules, std::vector<config::Shard> shards)
    : epoch_(epoch), shards_(std::move(shards)), ring_(rules, members_of(shards_)) {}

}  // namespace treering::topology
