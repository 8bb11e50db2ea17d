#pragma once

#include <functional>
#include <span>
#include <string>

#include "session/request.h"
#include "shard/batch.h"

namespace treering::exec {

/// The pool for a request that any shard can serve, or null when all have been tried.
shard::Pool* any_pool(const Request& request, std::span<shard::Pool* const> tried = {});

/// Asks the first shard that can be reached. `before` may send something ahead on the lane.
Task<shard::Answer> ask_any(const Request& request, shard::Mode mode, std::string frame,
                            std::function<void(shard::Lane&)> before);
Task<shard::Answer> ask_any(const Request& request, shard::Mode mode, std::string frame);

/// The flow of a command that any shard can answer.
Task<std::string> run_anywhere(const Request& request);

}  // namespace treering::exec
