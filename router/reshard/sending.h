#pragma once

#include <span>
#include <string>
#include <string_view>

#include "config/config.h"

namespace treering::reshard {

/// The EVAL of a script that may call `send(host, port, db, timeout, keys)`, which runs MIGRATE with the shards'
/// password and returns its error, if any. `arguments` is an array of bulk strings.
std::string sending_call(std::string_view script, std::span<const std::string_view> keys, std::string_view arguments,
                         const config::Backend& backend);

}  // namespace treering::reshard
