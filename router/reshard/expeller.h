#pragma once

#include <map>
#include <set>

#include "fleet/fleet.h"
#include "reshard/pass.h"

namespace treering::reshard {

/// Keeps the shards from routers that have not reached an epoch. No clock is trusted for that: the marks turn their new
/// connections away, and their old ones are killed.
class Expeller {
 public:
  /// `fleet` is null for a lone router, which only marks the shards.
  Expeller(net::Loop& loop, fleet::Fleet* fleet) : loop_(loop), fleet_(fleet) {}

  /// Unless `every_one` is set, shards that fail are passed over. Throws std::runtime_error.
  Task<> mark_and_expel(std::shared_ptr<const topology::Topology> topology, std::vector<shard::Pool*> pools,
                        bool every_one);

 private:
  Task<> await_routers(uint64_t epoch, net::Time timeout);
  /// Returns those that have not reached the epoch.
  Task<std::vector<fleet::Member>> call_roll(uint64_t epoch);
  Task<> expel_stragglers(uint64_t epoch, const std::vector<shard::Pool*>& pools, bool every_one);
  bool is_straggler(std::string_view name, const shard::Settings& settings) const;

  net::Loop& loop_;
  fleet::Fleet* fleet_;
  std::set<std::string, std::less<>> present_;  ///< the ids of the routers that have reached the epoch
  /// Routers that are not waited for again until they have reached the epoch that they missed.
  std::map<std::string, uint64_t> given_up_;
};

}  // namespace treering::reshard
