#pragma once

#include <memory>
#include <string>
#include <vector>

#include "command/spec.h"
#include "config/config.h"
#include "hot/copy_budget.h"
#include "hot/key.h"
#include "hot/trackers.h"

namespace treering::hot {

/// Makes, hands out and drops one worker's copies of hot keys on the shards.
///
/// A copy is used only if no write to its key has been in flight since before its DUMP was sent.
class Copies {
 public:
  Copies(const config::Config& config, net::Loop& loop, const shard::Pools& pools, const Versions& versions,
         Trackers& trackers);

  /// Sends one read up the key's tree. Returns the shard to ask: the owner, or one that has the copy `key.lease`.
  uint32_t pick(Key& key, const command::Spec& spec);
  /// Whether a reply from one of the lease's copies is the key's present answer.
  bool is_current(const Lease& lease) const { return lease.validity.covers(versions_.stamp(lease.key_hash), loop_); }
  /// The copy was not there, or its shard failed or was slow.
  void lost(Lease& lease, uint32_t shard, bool shard_at_fault);

  /// Ends the lease if its time is up or its key has changed.
  void review(Key& key);
  void end_lease(Key& key);
  /// For a new list of shards. Every lease must have been ended.
  void adopt_shards();
  Tree& tree_of(Key& key) const;

 private:
  uint32_t random_leaf();
  void take(Key& key, uint32_t shard);
  void rest(Key& key, bool paid_off) const;
  Detached fetch(std::shared_ptr<Key> key, std::shared_ptr<Lease> lease);
  Task<bool> dump(Key& key, Lease& lease, shard::Lane& lane);
  Detached fill(std::shared_ptr<Lease> lease, uint32_t shard);
  shard::Lane& lane_of(const CopyBudget& budget) const;

  const config::Hot& settings_;
  const unsigned threads_;
  const unsigned reserved_db_;
  net::Loop& loop_;
  const shard::Pools& pools_;
  const Versions& versions_;
  Trackers& trackers_;
  const std::string name_prefix_;
  uint64_t leases_ = 0;
  uint64_t random_;
  size_t dump_bytes_ = 0;
  std::vector<std::shared_ptr<CopyBudget>> budgets_;
};

}  // namespace treering::hot
