#pragma once

#include <string>

#include "base/task.h"
#include "shard/pool.h"
#include "topology/topology.h"

/// What a move keeps in each shard's reserved database. mover.h explains what it is for.
///
/// The mark is a hash with `ring`, `epoch`, `shards`, `layout` (a stable ring's fingerprint), `run` (the run_id of the
/// server that took it) and `stalled`. Beside it, under its name and a colon, are:
///
///   doubts      the set of unconfirmed keys, each as "DB KEY"
///   holds       the set of the holds' tokens
///   hold:TOKEN  expires when that hold does
///   waiting     exists for a second after a hold has turned a mover away
namespace treering::reshard {

/// How to set a mark. set_mark.lua knows these as raise, loss, claim, others and restore.
enum class Marking : uint8_t {
  raise,
  /// The shard may have forgotten a MIGRATE that timed out.
  raise_after_loss,
  /// Whatever ring has marked it before.
  claim,
  /// For a fleet, where a slow router must not lower a mark of its own ring.
  claim_from_others,
  /// Only if there is none, or if the server has it from a snapshot or another server.
  restore,
};

/// The epoch that a router must have reached to use the shards under this record.
inline uint64_t mark_epoch(const topology::Record& record) {
  return record.change ? record.change->fence : record.epoch;
}

/// The command that sets the mark, unless that would lower it.
std::string mark_command(const topology::Topology& topology, unsigned reserved_db, uint64_t epoch, Marking marking);
/// A command that runs another in the reserved database, from a lane in any.
std::string in_reserved_db(unsigned reserved_db, std::vector<std::string_view> words);

/// A key whose MIGRATE timed out, so that it may be on both sides.
struct UnconfirmedKey {
  unsigned db;
  std::string key;

  auto operator<=>(const UnconfirmedKey&) const = default;
};
/// Those that a source has noted beside its mark. Throws Obstacle.
Task<std::vector<UnconfirmedKey>> unconfirmed_keys_on(shard::Pool& source);

}  // namespace treering::reshard
