#pragma once

#include "route/request.h"

namespace treering::server {

/// RING and its verbs. With JSON before the verb, the reply is one JSON text.
Task<std::string> ring_command(const route::Request& request);

}  // namespace treering::server
