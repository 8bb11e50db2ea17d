#pragma once

#include <functional>

#include "shard/batch.h"

namespace treering::script {

/// Sends a request that no client waits for. `on_reply` is not called if the lane fails first.
void send_aside(shard::Lane& lane, std::string_view frame, std::function<void(resp::Value)> on_reply);

}  // namespace treering::script
