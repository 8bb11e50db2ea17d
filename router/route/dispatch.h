#pragma once

#include "route/request.h"

namespace treering::route {

/// Starts a client's next command, or says that it must wait.
Outcome dispatch(Session& session, const resp::Command& command);

/// The client has gone or will send no more: ends the command that it is blocked in.
void abandon_blocking(Session& session);
/// Gives up all that a client holds: its transaction, watches, subscriptions and monitor.
void release(Session& session);

}  // namespace treering::route
