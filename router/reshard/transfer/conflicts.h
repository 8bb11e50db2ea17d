#pragma once

#include <vector>

#include "base/task.h"
#include "reshard/transfer/move_script.h"
#include "shard/pool.h"

namespace treering::reshard {

/// Of the values that the move script has just kept on a source, deletes those that the destination has too, and
/// returns the other conflicts. A value that cannot be compared stays.
///
/// A MIGRATE whose connection closes before the first reply sends its keys again, and meets its own copies. Ending one
/// source's abandoned connection can do that to another's, since the destination cannot tell them apart.
Task<std::vector<Conflict>> drop_duplicates(shard::Pool& source, shard::Pool& destination, unsigned db,
                                            std::vector<Conflict> conflicts);

}  // namespace treering::reshard
