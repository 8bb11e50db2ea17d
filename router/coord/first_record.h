#pragma once

#include "config/config.h"
#include "topology/store.h"

namespace treering::coord {

/// The record that a router of a fleet starts with: etcd's, which is seeded if there is none, or the one in `cache`
/// if etcd is out of reach. It lacks the configured addresses. `cache` may be null. It blocks, and throws
/// std::runtime_error with the cause and the fix.
topology::Record first_record(const config::Config& config, topology::Store* cache);

}  // namespace treering::coord
