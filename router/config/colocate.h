#pragma once

#include <string>

#include "config/config.h"
#include "config/value.h"

namespace treering::config {

/// Replaces the ring's prefixes and groups. In a variable, a group stands in brackets: rq:,[celery,unacked].
void read_colocate(const Value& value, Config& config);
/// The prefixes, then the groups.
std::string print_colocate(const Config& config);

}  // namespace treering::config
