#pragma once

#include "exec/pop.h"

/// One round of tries on lists or sorted sets, for the forms `single` and `counted`. The call must be admitted, and
/// must keep its reach until the round ends. None waits for an element.
namespace treering::exec {

/// Takes from the first key that has something. A key of the wrong type, or a shard that is down, is an error only if
/// no key before it has anything.
Task<Catch> take_first(const Request& request, const Pop& pop);

/// For a client that has waited: tries some of its keys, in order. As in Redis, it passes over a key of the wrong type.
Task<Catch> take_again(const Request& request, const Pop& pop, std::span<const size_t> indices);

}  // namespace treering::exec
