#pragma once

#include "reshard/transfer/mover.h"

/// What the driver does on the shards before the keys of a pass may move. These throw Obstacle.
namespace treering::reshard {

/// Whether this is the first pass of a change that adds a shard, which is then the last of its shards.
bool has_newcomer(const topology::Topology& topology);
/// Gives it the functions of `donor`, and the scripts.
Task<> equip_newcomer(Mover& mover, shard::Pool& donor, std::vector<std::string> script_loads);
/// For an abort: settles the unconfirmed keys that the move in the old direction has left.
Task<> settle_unconfirmed_keys(Mover& mover);

}  // namespace treering::reshard
