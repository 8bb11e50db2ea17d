#pragma once

#include "exec/pop.h"

namespace treering::exec {

/// Returns the elements of a catch to the end of the list that they came from, in their order, or to their sorted set.
/// It belongs to the same round as the pop, so that the key has not moved. If it fails, it logs that and returns false.
Task<bool> put_back(const Request& request, const Pop& pop, const Catch& caught);

}  // namespace treering::exec
