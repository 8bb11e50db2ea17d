#include "script/arcs.h"

#include <algorithm>
#include <numeric>

namespace treering::script {
namespace {

char place_at(const topology::Topology& topology, size_t shard, uint64_t position) {
  if (topology.state() == topology::State::stable) return topology.owner_at(position) == shard ? 'h' : 'a';
  const topology::Path path = topology.path_at(position);
  if (!path.moves()) return path.to == shard ? 'h' : 'a';
  // While this router prepares, another may be moving keys already.
  const bool may_have_left = path.from == shard && topology.state() == topology::State::preparing;
  return path.to == shard || may_have_left ? 'm' : 'a';
}

uint64_t slots_of(const std::vector<config::Shard>& shards) {
  uint64_t slots = 0;
  for (const config::Shard& shard : shards) slots += static_cast<uint64_t>(shard.weight);
  return slots;
}

std::vector<uint64_t> points_of_both_rings(const topology::Topology& topology) {
  std::vector<uint64_t> before = topology.ring().circle()->points();
  if (topology.state() == topology::State::stable) return before;
  std::vector<uint64_t> both;
  std::ranges::set_union(before, topology.target_ring().circle()->points(), std::back_inserter(both));
  return both;
}

}  // namespace

std::string arcs_of(const topology::Topology& topology, size_t shard) {
  constexpr size_t arc_bytes = 9;
  std::string arcs;
  const auto extend_to = [&](uint64_t position) {
    const char place = place_at(topology, shard, position);
    if (arcs.ends_with(place)) arcs.resize(arcs.size() - arc_bytes);
    for (int shift = 56; shift >= 0; shift -= 8) arcs += static_cast<char>(position >> shift);
    arcs += place;
  };
  if (const uint64_t modulus = modulus_of(topology); modulus > 0) {
    for (uint64_t remainder = 0; remainder < modulus; ++remainder) extend_to(remainder);
  } else {
    for (const uint64_t point : points_of_both_rings(topology)) extend_to(point);
  }
  return arcs;
}

uint64_t modulus_of(const topology::Topology& topology) {
  const topology::Record& record = topology.record();
  if (record.rules.placement != ring::Placement::modula) return 0;
  return std::lcm(slots_of(record.shards), record.change ? slots_of(record.change->target) : 1);
}

}  // namespace treering::script
