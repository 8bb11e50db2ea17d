#pragma once

#include <string>

#include "router.h"
#include "verbs/verbs.h"

namespace treering::admin {

/// The command that attaches to a running move on this router.
std::string attach_command(const Endpoint& endpoint);

/// Shows a change until it has ended, through a restart of the router, and prints how it ended. Throws Failure unless
/// that is the `wanted` outcome. Ctrl-C ends the following and leaves the change running.
void follow(const Options& options, Router router, const Json& change, const std::string& wanted);

}  // namespace treering::admin
