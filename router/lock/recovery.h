#pragma once

#include <optional>

#include "lock/lock.h"
#include "shard/batch.h"
#include "shard/pools.h"

namespace treering::lock {

class Roster;
class Seat;

/// The command that releases a lock and drops its intent, on a connection to the reserved database.
std::string release_command(std::string_view id);

struct Applied {
  std::string error;      ///< if it must be tried again
  bool has_run = false;   ///< false if another has applied it, or the intent is lost
  std::string replies{};  ///< an array, unless it has not run or they could not be had as Redis gives them
};
/// Runs a committed transaction's intent on one shard, unless that has been done, and releases its lock. The connection
/// of its vote must be closed, or have had its last command answered. Any number of routers may do this at once.
Task<Applied> apply_intent(shard::Pool& pool, std::string id, resp::Protocol protocol);

/// How far the recovery of one lock has come.
struct Recovery {
  net::Time age{};                ///< of the lock
  bool has_fenced_first = false;  ///< that is done once, since it fails the owner's other requests there
  bool knows_outcome = false;
};
/// Applies or drops a transaction on the seat's shard, where its owner has been fenced. Returns what stands in the way.
Task<std::string> recover_lock(Roster& roster, Seat& seat, const Lock& lock, Recovery& recovery);

/// Deletes a commit record if none of the shards that it names has the lock any longer.
Task<> drop_record_if_spent(Roster& roster, Seat& first, std::string_view id, std::string_view record);

/// For a change of the ring: waits for the locks that are held now, and that `matters` picks, for at most `timeout`.
/// Returns the name of a shard that still has one, or nothing. A shard that cannot be asked is passed over.
Task<std::string> await_locks(net::Loop& loop, const shard::Pools& pools, std::function<bool(const Lock&)> matters);

}  // namespace treering::lock
