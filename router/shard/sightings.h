#pragma once

#include <set>
#include <string>

#include "base/task.h"
#include "shard/pools.h"

namespace treering::shard {

/// The ids of the routers of this ring whose probes show in the shards' CLIENT LIST. The first release has no probes.
Task<std::set<std::string>> find_probing_routers(net::Loop& loop, const Pools& pools);

}  // namespace treering::shard
