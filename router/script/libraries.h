#pragma once

#include "script/script_cache.h"
#include "session/request.h"

namespace treering::script {

/// Reads the libraries from the shards into the cache, as they are after any change. One that has restarted may lack
/// some. With `guards`, a library that has no guard is replaced by one that has. Returns an error if no shard has said.
Task<std::string> learn_libraries(const Request& request, ScriptCache& cache, bool guards);

}  // namespace treering::script
