#pragma once

#include "session/request.h"

namespace treering::commands {

// The commands that present the shards' keys as those of one server.

Task<std::string> scan(const Request& request);
/// Picks a shard in proportion to its keys, so that every key is as likely as in one Redis.
Task<std::string> random_key(const Request& request);
/// Flushes one database after the other, to spare the reserved one.
Task<std::string> flush_all(const Request& request);

}  // namespace treering::commands
