#pragma once

#include "route/request.h"

/// Where requests meet hot keys.
namespace treering::route {

/// Counts a read, and takes it over if it needs more than plain forwarding. Says `wait` for any command that must wait
/// for the client's reads from copies. Nothing if the command is to take its usual route.
std::optional<Outcome> spread(const Request& request);

/// For a command that has just been given its call, and has not been written to a socket yet: marks the keys that it
/// may change as being written. `queued` are the slots of a transaction's writes.
void begin_writes(const Request& request, std::span<const uint32_t> queued);
/// The slots that EXEC will need.
std::vector<uint32_t> slots_of_transaction(const Session& session);
void end_writes(Call& call);

}  // namespace treering::route
