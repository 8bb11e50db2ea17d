#include "topology/topology.h"

#include <algorithm>
#include <numeric>

#include "topology/codec.h"

namespace treering::topology {
namespace {

bool same_members(const std::vector<config::Shard>& one, const std::vector<config::Shard>& other) {
  return std::equal(one.begin(), one.end(), other.begin(), other.end(),
                    [](const auto& a, const auto& b) { return a.name == b.name && a.weight == b.weight; });
}

}  // namespace

Topology::Topology(Record record, const Topology* previous) : record_(std::move(record)), shards_(record_.shards) {
  const auto ring_of = [&](const std::vector<config::Shard>& shards) {
    if (previous != nullptr && same_members(shards, previous->record_.shards)) return previous->before_;
    if (previous != nullptr && previous->after_ && same_members(shards, previous->record_.change->target))
      return previous->after_;
    std::vector<ring::Member> members;
    members.reserve(shards.size());
    for (const config::Shard& shard : shards) members.push_back({shard.name, shard.weight});
    return std::make_shared<const ring::Ring>(record_.rules, members);
  };
  before_ = ring_of(record_.shards);
  shares_ = before_->shares();
  if (record_.change) {
    after_ = ring_of(record_.change->target);
    compare_rings();
  } else {
    fingerprint_ = topology::fingerprint(record_.rules, shards_);
  }
}

void Topology::compare_rings() {
  const std::vector<config::Shard>& target = record_.change->target;
  for (config::Shard& shard : shards_) shard.weight = 0;
  for (const config::Shard& shard : target) {
    auto same = std::find_if(shards_.begin(), shards_.end(), [&](const auto& each) { return each.name == shard.name; });
    if (same == shards_.end()) same = shards_.insert(same, shard);
    same->weight = shard.weight;
    shard_after_.push_back(static_cast<uint32_t>(same - shards_.begin()));
  }

  // A change names one shard. Natively, keys move only to it or only from it; otherwise, between any two.
  const auto weight_before = [this](size_t shard) {
    return shard < record_.shards.size() ? record_.shards[shard].weight : 0;
  };
  size_t named = 0;
  while (named + 1 < shards_.size() && shards_[named].weight == weight_before(named)) ++named;
  const bool grows = shards_[named].weight > weight_before(named);
  for (size_t shard = 0; shard < shards_.size(); ++shard) {
    gains_.push_back(shards_[shard].weight > 0 && (last_stage() > 1 || (shard == named) == grows));
    loses_.push_back(weight_before(shard) > 0 && (last_stage() > 1 || (shard == named) != grows));
  }

  shares_.resize(shards_.size());
  if (record_.change->goes_back()) {
    for (size_t shard = 0; shard < shards_.size(); ++shard) shards_[shard].weight = weight_before(shard);
    return;
  }
  std::fill(shares_.begin(), shares_.end(), 0);
  for (size_t member = 0; member < target.size(); ++member) shares_[shard_after_[member]] = after_->shares()[member];
}

Path Topology::path_at(uint64_t position) const {
  const Path whole = whole_path_at(position);
  const auto at = [&](unsigned stage) {
    return stage == 0 ? whole.from : stage == last_stage() ? whole.to : std::max(whole.from, whole.to);
  };
  return {at(record_.change->from_stage), at(record_.change->to_stage)};
}

std::vector<uint32_t> Topology::scan_order() const {
  std::vector<uint32_t> order(shards_.size());
  std::iota(order.begin(), order.end(), 0);
  if (!after_) return order;
  if (last_stage() == 1) {
    std::stable_partition(order.begin(), order.end(), [this](uint32_t shard) { return is_source(shard); });
  } else if (record_.change->from_stage == 1) {
    // The middle stage has each key on the later of its two shards, so keys that leave it go to earlier ones.
    std::reverse(order.begin(), order.end());
  }
  return order;
}

}  // namespace treering::topology
