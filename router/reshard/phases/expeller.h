#pragma once

#include <map>
#include <set>

#include "coord/coordinator.h"
#include "reshard/transfer/pass.h"

namespace treering::reshard {

/// Keeps routers that have not reached an epoch away from the shards. It waits a while for each router in the roster to
/// acknowledge the epoch. Then it raises the shards' marks, which turns away new connections of routers that are
/// behind, and *expels* those routers: it kills the connections that they have. No clock is trusted for any of that.
class Expeller {
 public:
  Expeller(net::Loop& loop, coord::Coordinator& coordinator) : loop_(loop), coordinator_(coordinator) {}

  /// Unless `every_one` is set, shards that fail are passed over. Throws std::runtime_error.
  Task<> mark_and_expel(std::shared_ptr<const topology::Topology> topology, std::vector<shard::Pool*> pools,
                        bool every_one);

 private:
  Task<> await_routers(uint64_t epoch, net::Time timeout);
  /// Returns those that have not reached the epoch.
  Task<std::vector<coord::Member>> call_roll(uint64_t epoch);
  Task<> expel_stragglers(uint64_t epoch, const std::vector<shard::Pool*>& pools, bool every_one);
  bool is_straggler(std::string_view name, const shard::Settings& settings) const;

  net::Loop& loop_;
  coord::Coordinator& coordinator_;
  std::set<std::string, std::less<>> present_;  ///< the ids of the routers that have reached the epoch
  /// Routers that are not waited for again until they have reached the epoch that they missed.
  std::map<std::string, uint64_t> given_up_;
};

}  // namespace treering::reshard
