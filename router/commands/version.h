#pragma once

#include <string>

#include "base/task.h"
#include "shard/pools.h"

namespace treering::commands {

/// The oldest among the shards. Empty if none has told its own.
std::string oldest_of(const shard::Pools& pools, std::string shard::Software::*which);

/// What the router gives as its Redis version: that of the oldest shard, so that every key has the commands of it.
std::string redis_version(const shard::Pools& pools);
/// The same, but has the shards looked at first if none is known.
Task<std::string> await_redis_version(net::Loop& loop, const shard::Pools& pools);

}  // namespace treering::commands
