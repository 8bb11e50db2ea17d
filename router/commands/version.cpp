#include "commands/version.h"

#include <algorithm>

#include "shard/probe.h"

namespace treering::commands {

std::string oldest_of(const shard::Pools& pools, std::string shard::Software::*which) {
  std::string oldest;
  for (const shard::Pool* pool : pools.all()) {
    const std::string version = pool->shard().software().*which;
    if (!version.empty() && (oldest.empty() || shard::is_older(version, oldest))) oldest = version;
  }
  return oldest;
}

std::string redis_version(const shard::Pools& pools) {
  // The oldest that treering works with.
  constexpr std::string_view least_version = "6.2.0";
  const std::string oldest = oldest_of(pools, &shard::Software::redis_version);
  return oldest.empty() ? std::string(least_version) : oldest;
}

Task<std::string> await_redis_version(net::Loop& loop, const shard::Pools& pools) {
  const std::vector<std::shared_ptr<shard::Shard>> shards = pools.layout().shards;
  const auto is_known = [](const auto& shard) { return !shard->software().version.empty(); };
  if (std::ranges::none_of(shards, is_known)) co_await shard::examine(loop, shards);
  co_return redis_version(pools);
}

}  // namespace treering::commands
