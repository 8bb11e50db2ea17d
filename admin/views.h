#pragma once

#include <string>

#include "router.h"

namespace treering::admin {

// The parts of the output that several verbs share. Each ends with a newline.

/// The epoch, the state, any move and the warnings, from the answer to RING STATUS.
std::string ring_heading(const Json& ring);

/// The answer to RING HOT as a table.
std::string hot_table(const Json& keys);

}  // namespace treering::admin
