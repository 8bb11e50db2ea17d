#pragma once

// How a hot key is read from a copy
//
// A key that is read very often overloads the one shard that owns it. So each worker thread puts copies of its hot keys
// on other shards, and sends reads there. Clients must not be able to tell: once a router has acknowledged a write, no
// later read through that router sees the older value; one client's pipelined commands on a key take effect in order;
// and no key is served after it has expired. Writes always go to the owner, and a copy is never updated.
//
// Leases. A `Lease` is one value of a key, with its copies. The worker asks the owner for DUMP and PTTL, and RESTOREs
// the dump into the reserved database of each shard that the key's `Tree` chooses. The copies have a name that is never
// used again, and expire after `hot.lease` or with the key, whichever is first. So a router that dies leaves nothing
// behind for long, and a copy that exists under that name can only hold that value.
//
// Versions. All threads share `Versions`, which has a version and a count of writes in flight for each slot of keys. A
// write raises both before it is sent, and lowers the count before its client is answered. A lease begins only while no
// write is in flight, and records the version from before its DUMP was sent. It is current for as long as that version
// stands and its time has not run out. A write therefore ends the key's leases on every thread at once, and waits for
// none of them.
//
// Tracking. Writes by other routers and by direct clients do not pass through this router. So the DUMP is sent on a
// connection with CLIENT TRACKING on (`Trackers`), and the owner's report of a change raises the version too. Such a
// write is seen when that report arrives. If the connection closes, reports may be lost, so every key's version is
// raised. If it is silently cut off, the lease's time is the bound.
//
// A read (`CopyRead`) goes through these steps:
//
// 1. `Copies::pick` climbs the key's tree from a random leaf, and names the first shard with a ready copy. It names the
//    owner if there is none, if a write is in flight, or if the lease is no longer current.
// 2. The command goes to that shard, with the copy's name in place of the key.
// 3. The copy may have been evicted, and Redis then answers as for a missing key. So a reply such as nil, 0 or an empty
//    list counts only if an EXISTS sent after it finds the copy. In an MGET, a nil from a copy means that it is lost.
// 4. The reply waits for its turn, which comes when all of the client's earlier commands have been answered. Only then
//    is it confirmed, by `Copies::is_current`. A check on arrival would be too early: an earlier read by the same
//    client may still come back from the owner with a newer value, and the client would see the key go back in time.
// 5. If the lease is no longer current, or the copy was lost, or its shard failed or was slow, the read is sent again,
//    to the owner. The client sees only that reply.
//
// Order. Step 5 runs a read later than the commands that the client sent after it. So while one of a client's reads
// awaits step 4, its later reads of the kind that copies can serve go through that step too, even those sent to an
// owner. Those that share a key with a repeated read are repeated with it, in order. The client's other commands on
// those keys wait, or the repeated read could see a write that was sent after it. Commands on other keys do not wait,
// so their order is not promised.
//
// With `hot.memory`, the router also keeps replies itself, under the same versions and times; see `Memory`. When the
// ring changes, every lease ends.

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
