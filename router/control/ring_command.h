#pragma once

#include "control/verbs.h"

namespace treering::control {

/// RING and its verbs. With JSON before the verb, the reply is one JSON text.
Task<std::string> ring_command(Caller caller, const Request& request);

}  // namespace treering::control
