#pragma once

#include <memory>

#include "base/task.h"
#include "reshard/transfer/mover.h"
#include "session/call.h"

namespace treering::reshard {

/// For a command on the whole keyspace: no key moves, by any router, while the claim lives. With `counts_keys`, none is
/// on two shards either. Throws Obstacle.
Task<std::unique_ptr<Claim>> stop_movers(Mover& mover, net::Loop& loop, bool counts_keys);

}  // namespace treering::reshard
