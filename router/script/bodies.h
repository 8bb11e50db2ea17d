#pragma once

#include "script/script_cache.h"
#include "session/request.h"

/// A shard cannot give back a script's body, and without that no router can guard it. So the shards keep the bodies
/// in their reserved databases too, for other routers and for this one after a restart.
namespace treering::script {

/// Each has a hash of its own, so that scripts which are made anew for every EVAL cannot push out those that were
/// loaded.
enum class Origin : uint8_t { loaded, evaluated };

void keep_body(const Script& script, Origin origin, shard::Lane& lane);
/// Puts in the cache those that any shard has.
Task<> fetch_bodies(const Request& request, std::vector<std::string> shas, ScriptCache& cache);
std::string forget_bodies_command(unsigned reserved_db);

}  // namespace treering::script
