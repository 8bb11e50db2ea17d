#pragma once

#include "route/request.h"
#include "shard/batch.h"

/// The entry points of the routes, by the file that holds them.
namespace treering::route {

// dispatch.cpp
/// The flow of a command that the router answers itself, or with the help of any shard.
Flow flow_of(const command::Spec& spec);
std::string refusal(const command::Spec& spec);

// forward.cpp
Outcome forward(const Request& request);

// reach.cpp
/// Redis's error for a command that names the reserved database, an error for a SORT pattern that may lead off its
/// shard, or nothing.
std::string out_of_reach(const Request& request);

// anywhere.cpp
/// The pool for a request that any shard can serve, or null when all have been tried.
shard::Pool* any_pool(const Request& request, std::span<shard::Pool* const> tried = {});
Task<std::string> anywhere(const Request& request);
/// Asks the first shard that can be reached. `before` may send something ahead on the lane.
Task<shard::Answer> ask_any(const Request& request, shard::Mode mode, std::string frame,
                            void (*before)(const Request&, shard::Lane&) = nullptr);

// split.cpp
Outcome split(const Request& request);
Outcome broadcast(const Request& request);

// gather.cpp
Outcome gather(const Request& request);

// keyspace.cpp
Outcome keyspace(const Request& request);

// blocking.cpp
Outcome blocking(const Request& request);
/// Remembers which shards a client has written to, for WAIT.
void note_write(const Request& request);

// script.cpp
Outcome script(const Request& request);
Task<std::string> manage_scripts(const Request& request);
bool runs_script(const command::Spec& spec);
/// Sends the script or the functions that a command will need, unless this connection has had them.
void load_ahead(const Request& request, shard::Lane& lane);

// transaction.cpp
Outcome transaction(const Request& request);
bool is_queued(const command::Spec& spec);
std::string objection_to_queueing(const Request& request);
Outcome queue(const Request& request);
/// Ends the transaction and the watches.
void discard_transaction(Session& session);
/// Puts the watching connection into the client's present mode. If that fails, the watch is lost, and this is the
/// error.
Task<std::string> align_watch(Session& session);

// exec.cpp
Outcome exec(const Request& request);

// pubsub.cpp
Outcome pubsub(const Request& request);
Task<std::string> describe_subscriptions(const Request& request);
/// PUBLISH's or SPUBLISH's reply, given the shard's.
std::string count_receivers(const Request& request, std::string_view shard_reply);
void unsubscribe_all(Session& session);

// connection.cpp
Outcome connection(const Request& request);
Task<std::string> manage_connection(const Request& request);
/// SELECT's reply, with nothing changed.
Task<shard::Answer> check_select(const Request& request);

// clients.cpp
Task<std::string> clients(const Request& request);

// info.cpp
Task<std::string> info(const Request& request);
/// The version of the oldest shard.
Task<std::string> redis_version(Context& context);

}  // namespace treering::route
