#pragma once

#include "config/config.h"
#include "hot/trackers.h"
#include "shard/pools.h"

namespace treering::hot {

/// What the pieces of one worker's hot-key machinery share.
struct Parts {
  const config::Config& config;
  net::Loop& loop;
  shard::Pools& pools;
  Versions& versions;
  Trackers trackers{versions};
};

}  // namespace treering::hot
