#pragma once

#include <string>

#include "topology/topology.h"

/// The epoch mark: a hash in each shard's reserved database, which keeps routers and moves that are behind away.
namespace treering::reshard {

enum class Marking : uint8_t {
  raise,
  /// The shard may have forgotten a MIGRATE that timed out.
  raise_after_loss,
  /// Whatever ring has marked it before.
  claim,
};

/// The command that sets the mark, unless that would lower it.
std::string mark_command(const topology::Topology& topology, unsigned reserved_db, uint64_t epoch, Marking marking);
/// A command that runs another in the reserved database, from a lane in any.
std::string in_reserved_db(unsigned reserved_db, std::vector<std::string_view> words);

}  // namespace treering::reshard
