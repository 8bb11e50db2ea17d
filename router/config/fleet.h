#pragma once

#include <string>

#include "config/config.h"
#include "config/value.h"

/// The settings of [fleet] that need more than a plain reader. Each function throws Error.
namespace treering::config {

/// Keeps each URL as SCHEME://HOST:PORT.
void read_etcd(const Value& value, Config& config);
void read_fleet_name(const Value& value, Config& config);
void read_fleet_lease(const Value& value, Config& config);

/// Checks the section's settings against each other and the rest. The origin is for messages.
void check_fleet(const Config& config, const std::string& origin);

}  // namespace treering::config
