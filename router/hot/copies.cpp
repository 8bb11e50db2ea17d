#include "hot/copies.h"

#include <random>

#include "shard/batch.h"

namespace treering::hot {
namespace {

using Copy = Lease::Copy;

/// Of the dumps that the router keeps for further fills.
constexpr size_t most_dump_bytes = size_t{32} << 20;
/// Restoring this much of a hash, list or set costs a shard about as much as a threshold's worth of small reads.
constexpr size_t bytes_per_cost = size_t{16} << 10;
/// A lease has paid off if it served this many reads for each command that it took.
constexpr uint64_t reads_per_command = 2;
constexpr net::Time shortest_rest{20};
constexpr net::Time longest_rest{2000};
constexpr net::Time widest_margin{50};

bool is_packed(const shard::Answer& encoding, shard::Shard& holder) {
  const std::string_view text = encoding.value().text();
  if (!encoding.failed() && shard::is_forbidden(encoding.value()))
    holder.warn_once("without OBJECT ENCODING, a hash with a copy here has HKEYS and HVALS served by its owner", text);
  return text == "listpack" || text == "ziplist";
}

}  // namespace

Copies::Copies(const config::Config& config, net::Loop& loop, const shard::Pools& pools, const Versions& versions,
               Trackers& trackers)
    : settings_(config.hot),
      threads_(config.threads),
      reserved_db_(config.reserved_db),
      loop_(loop),
      pools_(pools),
      versions_(versions),
      trackers_(trackers),
      name_prefix_("copy:" + random_hex(16) + ":"),
      random_(std::random_device()()) {
  adopt_shards();
}

void Copies::adopt_shards() {
  budgets_.clear();
  for (shard::Pool* pool : pools_.all()) budgets_.push_back(std::make_shared<CopyBudget>(pools_, *pool, threads_));
}

Tree& Copies::tree_of(Key& key) const {
  if (key.tree) return *key.tree;
  const topology::Topology& topology = pools_.topology();
  return key.tree.emplace(key.hash, key.owner, static_cast<uint32_t>(budgets_.size()), settings_.fanout,
                          [&topology](uint64_t position) { return topology.owner_at(position); });
}

/// A random place on the ring picks a shard by its weight.
uint32_t Copies::random_leaf() {
  uint32_t shard = 0;
  for (int attempt = 0; attempt < 4; ++attempt) {
    random_ = random_ * 6364136223846793005U + 1442695040888963407U;
    shard = pools_.topology().owner_at(random_);
    if (budgets_[shard]->is_usable()) break;
  }
  return shard;
}

uint32_t Copies::pick(Key& key, const command::Spec& spec) {
  const Stamp stamp = versions_.stamp(key.hash);
  const net::Time now = loop_.now();
  if (stamp.version != key.version || now >= key.counting_until) review(key);
  if (!stamp.quiet || stamp.version != key.version || now < key.rest_until) return key.owner;
  // Clients pair the answers of HKEYS and HVALS, and MGET would take a copy of another type for a lost one.
  if (const Lease* lease = key.lease.get(); lease != nullptr && !lease->is_string() && !lease->dump.empty()) {
    if (spec.merge == command::Merge::by_key || (!lease->keeps_field_order && spec.has(command::flag::lists_fields)))
      return key.owner;
  }
  const auto holds = [&](uint32_t shard) {
    return key.lease && key.lease->copies[shard] == Copy::ready && budgets_[shard]->is_usable();
  };
  const uint32_t shard = tree_of(key).climb(random_leaf(), settings_.threshold * key.cost, holds,
                                            [&](uint32_t taker) { take(key, taker); });
  if (shard != key.owner) ++key.lease->served;
  return shard;
}

void Copies::review(Key& key) {
  const uint64_t version = versions_.stamp(key.hash).version;
  const net::Time now = loop_.now();
  const bool changed = std::exchange(key.version, version) != version;
  if (!changed && now < key.counting_until) return;
  if (changed) key.bytes.reset();
  if (key.lease && key.lease->spent > 0)
    rest(key, !changed || key.lease->served >= reads_per_command * key.lease->spent);
  end_lease(key);
  if (key.tree) key.tree->start_lease();
  key.counting_until = now + settings_.lease;
}

/// A key whose copies keep being ended by writes before they have paid off gets none, for longer each time.
void Copies::rest(Key& key, bool paid_off) const {
  key.rest = paid_off ? net::Time() : std::clamp(2 * key.rest, shortest_rest, longest_rest);
  key.rest_until = std::max(key.rest_until, loop_.now() + key.rest);
}

void Copies::end_lease(Key& key) {
  const std::shared_ptr<Lease> lease = std::move(key.lease);
  if (!lease) return;
  lease->over = true;
  dump_bytes_ -= lease->dump.size();
  const bool about_to_expire = loop_.now() >= lease->serve_until;
  for (size_t shard = 0; shard < budgets_.size(); ++shard) {
    if (lease->copies[shard] < Copy::filling) continue;
    budgets_[shard]->release(lease->bytes);
    if (!about_to_expire && budgets_[shard]->is_usable())
      lane_of(*budgets_[shard]).send(resp::command("UNLINK", lease->name), nullptr);
  }
}

void Copies::lost(Lease& lease, uint32_t shard, bool shard_at_fault) {
  if (lease.over) return;
  lease.copies[shard] = Copy::lost;
  if (shard_at_fault) budgets_[shard]->avoid();
}

shard::Lane& Copies::lane_of(const CopyBudget& budget) const {
  return budget.pool().lane({.db = reserved_db_});
}

void Copies::take(Key& key, uint32_t shard) {
  CopyBudget& budget = *budgets_[shard];
  if ((key.lease && key.lease->copies[shard] != Copy::none) || !budget.is_usable()) return;
  budget.refresh();
  if (!budget.is_known()) return;
  if (key.lease && !key.lease->dump.empty()) {
    fill(key.lease, shard);
    return;
  }
  if (!key.lease) {
    key.lease = std::make_shared<Lease>();
    key.lease->key_hash = key.hash;
    key.lease->validity.version = key.version;
    key.lease->name = name_prefix_ + std::to_string(++leases_);
    key.lease->copies.resize(budgets_.size());
    fetch(key.shared_from_this(), key.lease);
  }
  key.lease->copies[shard] = Copy::wanted;
}

Detached Copies::fetch(std::shared_ptr<Key> key, std::shared_ptr<Lease> lease) {
  shard::Lane* lane = trackers_.lane(pools_[key->owner], key->db);
  bool dumped = false;
  if (lane != nullptr) dumped = co_await dump(*key, *lease, *lane);
  if (lease->over) co_return;
  if (!dumped) {
    key->counting_until = key->rest_until = loop_.now() + std::min(settings_.lease, longest_rest);
    co_return;
  }
  key->counting_until = lease->serve_until;
  for (uint32_t shard = 0; shard < lease->copies.size(); ++shard) {
    if (lease->copies[shard] == Copy::wanted) fill(lease, shard);
  }
}

/// False if the key cannot be copied: it is missing, too big or about to expire, or its owner fails.
Task<bool> Copies::dump(Key& key, Lease& lease, shard::Lane& lane) {
  const auto fails = [&](const shard::Answer& answer) {
    if (answer.kind == shard::Answer::Kind::not_sent) trackers_.failed(lane.pool(), key.db, answer.value().text());
    if (!answer.failed() && shard::is_forbidden(answer.value())) {
      lane.pool().shard().warn_once("without MEMORY USAGE, DUMP and PTTL, its hot keys get no copies",
                                    answer.value().text());
    }
    return answer.is_error() || answer.value().is_nil() || lease.over;
  };
  // The size comes first, since dumping a huge key would stall its shard.
  if (!key.bytes) {
    ++lease.spent;
    const shard::Answer usage = co_await shard::ask(lane, resp::command("MEMORY", "USAGE", key.name));
    if (fails(usage)) co_return false;
    key.bytes = usage.value().integer().value_or(0);
  }
  if (*key.bytes > settings_.max_value) co_return false;

  const net::Time asked_at = loop_.now();
  shard::Batch batch(loop_);
  batch.send(lane, resp::command("DUMP", key.name));
  batch.send(lane, resp::command("PTTL", key.name));
  lease.spent += 2;
  co_await batch.all();
  if (fails(batch[0]) || fails(batch[1])) co_return false;
  const std::string_view payload = batch[0].value().text();
  const int64_t pttl = batch[1].value().integer().value_or(-2);
  // MEMORY USAGE only samples, and a key that proves too big must not be dumped again in every lease.
  key.bytes = lease.bytes = std::max(key.bytes.value_or(0), payload.size());
  lease.validity = Validity::from(lease.validity.version, asked_at, settings_.lease, pttl);
  lease.serve_until = lease.validity.until - std::min(settings_.lease / 20, widest_margin);
  if (pttl == -2 || lease.bytes > settings_.max_value || dump_bytes_ + payload.size() > most_dump_bytes / threads_ ||
      lease.serve_until <= loop_.now()) {
    co_return false;
  }
  lease.dump = payload;
  lease.release = lane.pool().shard().software().release();
  lease.keeps_field_order = lease.is_packed_hash();
  dump_bytes_ += payload.size();
  key.cost = lease.is_string() ? 1 : static_cast<uint32_t>(1 + lease.bytes / bytes_per_cost);
  co_return true;
}

Detached Copies::fill(std::shared_ptr<Lease> lease, uint32_t shard) {
  const std::shared_ptr<CopyBudget> budget = budgets_[shard];
  const net::Time left = lease->validity.until - loop_.now();
  // An older Redis cannot read the dump, and a newer one can answer differently: 7.2 writes scores with fewer digits.
  const bool is_alike = budget->pool().shard().software().release() == lease->release;
  if (left.count() <= 0 || !is_alike || !is_current(*lease) || !budget->reserve(lease->bytes)) {
    lease->copies[shard] = Copy::declined;
    co_return;
  }
  lease->copies[shard] = Copy::filling;
  shard::Batch batch(loop_);
  batch.send(lane_of(*budget), resp::command("RESTORE", lease->name, left.count(), lease->dump));
  // A shard unpacks a hash that is over its own limits.
  if (lease->keeps_field_order) batch.send(lane_of(*budget), resp::command("OBJECT", "ENCODING", lease->name));
  lease->spent += batch.size();
  co_await batch.all();
  const shard::Answer& answer = batch[0];
  if (batch.size() > 1 && !answer.is_error() && !is_packed(batch[1], budget->pool().shard()))
    lease->keeps_field_order = false;
  lease->copies[shard] = answer.is_error() ? Copy::lost : Copy::ready;
  if (!answer.is_error()) co_return;
  budget->avoid();
  if (answer.kind != shard::Answer::Kind::lost && budget->pool().is_working() && shard::is_forbidden(answer.value())) {
    budget->pool().shard().warn_once("without RESTORE in the reserved database, it holds no copies of hot keys",
                                     answer.value().text());
  }
}

}  // namespace treering::hot
