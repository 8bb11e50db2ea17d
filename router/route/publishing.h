#pragma once

#include "route/request.h"

/// A server that has just started, or become the primary, takes a message before the router has subscribed there again.
/// So a command that can publish runs only on a server that has every worker's subscriptions.
namespace treering::route {

/// For PUBLISH, SPUBLISH, a script or EXEC. False if the command may run now, which it must do without waiting.
bool must_await_subscriptions(const Request& request);
/// Has the subscriptions made again, and then offers the command again, or fails it.
Outcome await_subscriptions(const Request& request);
/// The shard that PUBLISH or SPUBLISH goes through.
shard::Pool& outlet_of(const Request& request);

}  // namespace treering::route
