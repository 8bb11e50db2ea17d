#pragma once

#include <array>
#include <cstdint>

namespace treering::pubsub {

/// What can be subscribed to. Each kind has names of its own.
enum class Topic : uint8_t { channel, pattern, shard_channel };

inline constexpr std::array all_topics{Topic::channel, Topic::pattern, Topic::shard_channel};

}  // namespace treering::pubsub
