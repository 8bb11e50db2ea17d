#pragma once

#include <string>

#include "topology/topology.h"

namespace treering::script {

/// The part of the ring that one shard has, in the form that the guard searches. Each arc takes nine bytes: its last
/// position, big-endian, and then `h` if its keys are here, `a` if they are away, or `m` if a change of the ring is
/// moving them and the shard cannot tell whether one that it lacks exists.
std::string arcs_of(const topology::Topology& topology, size_t shard);

/// Under modula placement, a position among the arcs is the remainder of a key's hash by this. Otherwise 0.
uint64_t modulus_of(const topology::Topology& topology);

}  // namespace treering::script
