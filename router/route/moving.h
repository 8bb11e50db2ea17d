#pragma once

#include "reshard/pass.h"
#include "route/request.h"

/// Where requests meet a change of the ring.
namespace treering::route {

/// Says `wait` for a command whose keys must be held back or brought to their destination first. Nothing if it can go.
std::optional<Outcome> place_keys(const Request& request);
/// The flow behind that. Returns nothing when the command can go in the present epoch, or else its reply.
Task<std::string> await_placement(const Request& request);

/// Makes a worker route by a new layout.
void adopt(Context& context, shard::Layout layout, std::shared_ptr<reshard::Pass> pass);
/// Closes the connections to the shards that the present layout has dropped.
void retire_leavers(Context& context);
/// Returns when none of the worker's requests from before the present layout can still reach a key that moves.
/// With `any_key`, it is too late to finish them, and they are failed.
Task<> finish_earlier_requests(Context& context, bool any_key);

}  // namespace treering::route
