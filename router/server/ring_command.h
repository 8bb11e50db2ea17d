#pragma once

#include "route/request.h"

namespace treering::server {

class Control;

/// RING and its verbs. With JSON before the verb, the reply is one JSON text.
Task<std::string> ring_command(Control& control, const route::Request& request);

}  // namespace treering::server
