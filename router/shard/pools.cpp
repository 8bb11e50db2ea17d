#include "shard/pools.h"

#include <algorithm>

namespace treering::shard {

Layout Layout::next(std::shared_ptr<const topology::Topology> later) const {
  Layout layout{std::move(later), {}, clock};
  for (const config::Shard& wanted : layout.topology->shards()) {
    // A router of a fleet may have missed that a name was removed, and added again elsewhere.
    const auto known = std::find_if(shards.begin(), shards.end(), [&](const auto& shard) {
      return shard->name() == wanted.name &&
             (shard->can_move || !wanted.sentinels.empty() || shard->address() == wanted.address);
    });
    layout.shards.push_back(
        known != shards.end() ? *known : std::make_shared<Shard>(wanted.name, wanted.address, "shard", clock));
  }
  return layout;
}

Pools::Pools(net::Loop& loop, Settings settings, Layout layout) : loop_(loop), settings_(std::move(settings)) {
  settings_.close_spares = [this] { close_spares(); };
  adopt(std::move(layout));
}

/// Ends the era.
void Pools::run_deferred() {
  for (Pool* pool : std::exchange(retiring_, {})) {
    pool->retire();
    const auto owner = std::ranges::find(owned_, pool, &std::shared_ptr<Pool>::get);
    era_->retired.push_back(std::move(*owner));
    owned_.erase(owner);
  }
  era_->next = std::make_shared<Era>();
  era_ = std::shared_ptr(era_->next);
}

void Pools::adopt(Layout layout) {
  retire();  // the same server may be coming back
  leavers_ = std::exchange(current_, {});
  layout_ = std::move(layout);
  settings_.topology = layout_.topology.get();
  for (const auto& shard : layout_.shards) {
    const auto known =
        std::find_if(leavers_.begin(), leavers_.end(), [&](Pool* pool) { return &pool->shard() == shard.get(); });
    if (known != leavers_.end()) {
      current_.push_back(*known);
      leavers_.erase(known);
      continue;
    }
    current_.push_back(owned_.emplace_back(std::make_shared<Pool>(loop_, settings_, shard)).get());
    if (!shut_because_.empty()) current_.back()->shut(shut_because_);
  }
}

void Pools::retire() {
  for (Pool* pool : std::exchange(leavers_, {})) {
    pool->shut("has left the ring");
    retiring_.push_back(pool);
    // The caller may be inside one of its lanes, and the flows that its failures have just woken are deferred first.
    loop_.defer(*this);
  }
}

std::vector<Pool*> Pools::all_with_leavers() const {
  std::vector<Pool*> pools = current_;
  pools.insert(pools.end(), leavers_.begin(), leavers_.end());
  return pools;
}

Pool* Pools::any(std::span<Pool* const> tried) const {
  Pool* best = nullptr;
  for (size_t shard = 0; shard < current_.size(); ++shard) {
    Pool* pool = current_[shard];
    if (std::find(tried.begin(), tried.end(), pool) != tried.end()) continue;
    const bool is_leaving = topology().shards()[shard].weight == 0;
    if (pool->shard().is_settled(loop_.now()) && !is_leaving) return pool;
    if (best == nullptr || (best->shard().is_down() && !pool->shard().is_down())) best = pool;
  }
  return best;
}

void Pools::close_spares() const {
  for (Pool* pool : current_) pool->close_spares();
}

void Pools::shut(std::string_view why) {
  shut_because_ = why;
  for (const auto& pool : owned_) pool->shut(why);
}

}  // namespace treering::shard
