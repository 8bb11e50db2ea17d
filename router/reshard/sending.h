#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <string_view>

#include "config/config.h"

namespace treering::reshard {

/// How long a MIGRATE waits for its destination. The source stands still meanwhile, so its other clients must not time
/// out.
inline std::chrono::milliseconds sending_patience(std::chrono::milliseconds timeout) {
  return std::clamp(timeout / 4, std::chrono::milliseconds(10), std::chrono::milliseconds(1000));
}

/// The EVAL of a script that may call `send(host, port, db, timeout, keys)`, which runs MIGRATE with the destination's
/// login and returns its error, if any. `arguments` is an array of bulk strings.
std::string sending_call(std::string_view script, std::span<const std::string_view> keys, std::string_view arguments,
                         const config::Login& login);

}  // namespace treering::reshard
