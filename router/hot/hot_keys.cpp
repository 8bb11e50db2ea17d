#include "hot/hot_keys.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace treering::hot {
namespace {

/// Counts are halved this often, so they stand for about the last two periods.
constexpr net::Time period{100};
constexpr double counted_seconds = 0.2;
constexpr size_t longest_key = size_t{128} << 10;

// Reads from copies take a second connection to each shard, and so more system calls. Only a large key is spread in any
// case: one with this fraction of all reads, or of an even share of them.
constexpr double large_of_all = 0.04;
constexpr double large_of_share = 0.5;
// Smaller keys are spread while some shard owns much more than its share of the reads.
constexpr double small_of_share = 1.0 / 128;
constexpr double skew_to_start = 1.5;
constexpr double skew_to_stop = 1.35;

/// Below this, no node would reach the threshold within a lease.
uint32_t least_samples(const config::Hot& settings, uint32_t reads_per_sample) {
  const double rate = settings.threshold * settings.fanout * 1000.0 / static_cast<double>(settings.lease.count());
  return static_cast<uint32_t>(std::clamp(rate * counted_seconds / reads_per_sample, 3.0, 1e9));
}

}  // namespace

HotKeys::HotKeys(const config::Config& config, net::Loop& loop, shard::Pools& pools, Versions& versions)
    : loop_(loop),
      pools_(pools),
      versions_(versions),
      trackers_(versions),
      copies_(config, loop, pools, versions, trackers_),
      memory_(config.hot, config.threads, loop, versions, trackers_),
      least_samples_(least_samples(config.hot, reads_per_sample)),
      most_keys_(memory_.is_on() ? 1024 : 256),
      reviewed_at_(loop.now()),
      timer_(loop, [this] { review(); }) {
  reset();
}

void HotKeys::reset() {
  for (const auto& [id, key] : keys_) retire(*key);
  keys_.clear();
  copies_.adopt_shards();
  trackers_.forget_departed_shards();
  samples_.assign(pools_.size(), 0);
}

Key* HotKeys::find(std::string_view name, uint64_t hash, unsigned db) {
  const uint64_t id = id_of(hash, db);
  if (filter_[id % filter_.size()] == 0) return nullptr;
  const auto found = keys_.find(id);
  return found != keys_.end() && found->second->db == db && found->second->name == name ? found->second.get() : nullptr;
}

Key* HotKeys::count(std::string_view name, unsigned db, uint32_t owner, bool sampled) {
  const uint64_t hash = hash_of(name);
  if (sampled) ++samples_[owner];
  if (Key* key = find(name, hash, db)) {
    ++key->reads;
    if (sampled) sketch_.add_known();
    return key;
  }
  if (!sampled) return nullptr;
  if (!timer_.running() && loop_.now() >= reviewed_at_ + period) review();
  const uint32_t samples = sketch_.add(id_of(hash, db));
  if (samples < least_samples_ || samples < sketch_.total() * least_fraction()) return nullptr;
  return admit(name, hash, db, owner, samples);
}

double HotKeys::least_fraction() const {
  // A reply in memory spares a shard its work, and so pays however even the load is.
  if (memory_.is_on()) return 0;
  const double share = 1 / static_cast<double>(samples_.size());
  return skewed_ ? small_of_share * share : std::min(large_of_all, large_of_share * share);
}

Key* HotKeys::admit(std::string_view name, uint64_t hash, unsigned db, uint32_t owner, uint32_t samples) {
  const uint64_t id = id_of(hash, db);
  if (name.size() > longest_key || keys_.contains(id)) return nullptr;
  const double rate = samples * reads_per_sample / counted_seconds;
  if (keys_.size() == most_keys_) {
    // Searching only when the count has doubled keeps the search rare.
    if (!std::has_single_bit(samples)) return nullptr;
    const auto coolest = std::min_element(keys_.begin(), keys_.end(),
                                          [](const auto& a, const auto& b) { return a.second->rate < b.second->rate; });
    if (2 * coolest->second->rate > rate) return nullptr;
    retire(*coolest->second);
    keys_.erase(coolest);
  }
  Key& key = *(keys_[id] = std::make_shared<Key>());
  key.name = name;
  key.db = db;
  key.hash = hash;
  key.owner = owner;
  key.rate = rate;
  key.version = key.seen_version = versions_.stamp(hash).version;
  ++filter_[id % filter_.size()];
  sketch_.forget(id);
  if (!timer_.running()) timer_.start(period);
  return &key;
}

void HotKeys::retire(Key& key) {
  --filter_[id_of(key.hash, key.db) % filter_.size()];
  copies_.end_lease(key);
  memory_.sweep(key, true);
}

double HotKeys::rate_of(const Key& key) const {
  // A moving average over about half a second.
  const double seconds = static_cast<double>((loop_.now() - reviewed_at_).count()) / 1000;
  return (key.rate * 0.4 + static_cast<double>(key.reads)) / (0.4 + seconds);
}

void HotKeys::review() {
  measure_skew();
  const double all_reads = sketch_.total() * reads_per_sample / counted_seconds;
  const double least_rate = least_samples_ * reads_per_sample / counted_seconds;
  // Less than what admits a key, so that one near the line does not come and go.
  const double cold = std::max(least_rate / 4, all_reads * least_fraction() * 3 / 4);
  std::erase_if(keys_, [&](const auto& entry) {
    Key& key = *entry.second;
    key.rate = rate_of(key);
    key.reads = 0;
    copies_.review(key);
    memory_.sweep(key, false);
    if (key.rate < cold) retire(key);
    return key.rate < cold;
  });
  const int64_t periods = std::clamp<int64_t>((loop_.now() - reviewed_at_) / period, 1, 31);
  sketch_.fade(static_cast<unsigned>(periods));
  for (uint32_t& count : samples_) count >>= periods;
  reviewed_at_ = loop_.now();
  if (!keys_.empty()) timer_.start(period);
}

void HotKeys::measure_skew() {
  const double skew = std::exchange(skewed_, false) ? skew_to_stop : skew_to_start;
  for (size_t shard = 0; shard < samples_.size(); ++shard) {
    // A count of samples is off by about its square root.
    const double least = samples_[shard] - std::sqrt(samples_[shard]);
    skewed_ = skewed_ || least > skew * pools_.topology().share(shard) * sketch_.total();
  }
}

}  // namespace treering::hot
