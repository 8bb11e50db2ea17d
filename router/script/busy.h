#pragma once

#include "session/request.h"

namespace treering::script {

/// SCRIPT KILL, FUNCTION KILL and FUNCTION STATS. They ask every shard on a new connection, since the usual lanes may
/// be stuck behind the very script that they are about.
Task<std::string> ask_busy_shards(const Request& request);

}  // namespace treering::script
