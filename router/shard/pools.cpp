#include "shard/pools.h"

#include <algorithm>

namespace treering::shard {

Pools::Pools(net::Loop& loop, Settings settings, Layout layout)
    : loop_(loop), settings_(std::move(settings)), layout_(std::move(layout)) {
  for (const auto& shard : layout_.shards) {
    current_.push_back(owned_.emplace_back(std::make_unique<Pool>(loop_, settings_, shard)).get());
  }
}

Pool* Pools::any(std::span<Pool* const> tried) const {
  Pool* best = nullptr;
  for (Pool* pool : current_) {
    if (std::find(tried.begin(), tried.end(), pool) != tried.end()) continue;
    if (pool->shard().is_settled(loop_.now())) return pool;
    if (pool->shard().is_down()) pool->lane().open();  // to learn when it is back
    if (best == nullptr || (best->shard().is_down() && !pool->shard().is_down())) best = pool;
  }
  return best;
}

void Pools::shut(std::string_view why) {
  for (const auto& pool : owned_) pool->shut(why);
}

}  // namespace treering::shard
