#include "topology/store.h"

#include <span>
#include <utility>

#include "base/log.h"
#include "base/text.h"
#include "config/shards.h"
#include "topology/codec.h"

namespace treering::topology {
namespace {

class MemoryStore final : public Store {
 public:
  std::optional<Record> load() override { return std::nullopt; }
  void save(const Record&) override {}
  std::string where() const override { return "memory"; }
};

void readdress(std::vector<config::Shard>& shards, const std::vector<config::Shard>& configured, const Record& record,
               bool says_so) {
  for (config::Shard& shard : shards) {
    const auto same =
        std::find_if(configured.begin(), configured.end(), [&](const auto& each) { return each.name == shard.name; });
    if (same == configured.end() || (same->where() == shard.where() && same->sentinels == shard.sentinels)) continue;
    // The file still tells of the shard as it was before it was removed and added elsewhere, or got sentinels.
    const std::string entry = same->name + "=" + same->where();
    if (std::ranges::count(record.retired, entry) > 0 && !(same->forgoes_sentinels && !shard.sentinels.empty()))
      continue;
    if (says_so && same->where() == shard.where()) {
      log::info("shard {} has other sentinels now", shard.name);
    } else if (says_so) {
      log::info("shard {} is at {} now, not {}", shard.name, same->where(), shard.where());
    }
    shard = {shard.name, same->address, shard.weight, same->sentinels, same->primary};
  }
  for (const config::Shard& shard : shards) {
    for (const config::Shard& other : std::span(std::as_const(shards).data(), &shard)) {
      if (!shard.sentinels.empty() || !config::same_endpoint(shard.address, other.address)) continue;
      throw std::runtime_error(
          fmt::format("the stored ring and the configured addresses put both shard {} and shard {} at {}; configure "
                      "each with its own address",
                      other.name, shard.name, shard.address.text()));
    }
  }
}

}  // namespace

void take_addresses(Record& record, const std::vector<config::Shard>& configured, bool says_so) {
  readdress(record.shards, configured, record, says_so);
  if (record.change) readdress(record.change->target, configured, record, false);
}

std::unique_ptr<Store> memory_store() {
  return std::make_unique<MemoryStore>();
}

Record starting_record(Store* store, const ring::Rules& rules, const std::vector<config::Shard>& configured) {
  Record record{.ring_id = random_hex(16), .rules = rules, .shards = configured};
  if (store == nullptr) return record;
  if (const std::optional<Record> stored = store->load()) {
    record = *stored;
  } else {
    store->save(record);
  }
  if (const std::string differs = difference(record.rules, rules); !differs.empty()) {
    throw std::runtime_error(
        fmt::format("{}: the keys were placed by other [ring] settings than the configured ones: there, {}; configure "
                    "those again, or, "
                    "if no key needs to be found again, move that file away",
                    store->where(), differs));
  }
  take_addresses(record, configured, true);
  return record;
}

std::vector<std::string> address_warnings(const Record& stored, const Record& in_use,
                                          const std::vector<config::Shard>& configured) {
  std::vector<std::string> warnings;
  for (size_t i = 0; i < stored.shards.size(); ++i) {
    const config::Shard& theirs = stored.shards[i];
    const config::Shard& own = in_use.shards[i];
    const auto file = std::ranges::find(configured, own.name, &config::Shard::name);
    if (theirs.sentinels.empty() != own.sentinels.empty()) {
      warnings.push_back(
          fmt::format("shard {} is at {} here, and at {} in the fleet's ring, so only some routers would follow a "
                      "failover; configure "
                      "them all alike, and make a change of the ring, which stores its addresses",
                      own.name, own.where(), theirs.where()));
    } else if (!own.sentinels.empty() && file != configured.end() && file->sentinels.empty()) {
      warnings.push_back(
          fmt::format("shard {} is found through its sentinels now, not at {}; configure those, or add "
                      "sentinels = [] to go back to that address",
                      own.name, file->where()));
    }
  }
  return warnings;
}

void give_sentinels(Record& record, const config::Shard& with) {
  for (config::Shard& shard : record.shards) {
    if (shard.name != with.name) continue;
    const std::string entry = shard.name + "=" + shard.where();
    if (std::ranges::count(record.retired, entry) == 0) record.retired.push_back(entry);
    shard = {shard.name, {}, shard.weight, with.sentinels, with.primary};
  }
}

std::string drift(const Record& record, const std::vector<config::Shard>& configured) {
  if (configured.empty() || fingerprint(record.rules, record.shards) == fingerprint(record.rules, configured))
    return {};
  return "the stored ring differs from the configured shards, and outranks them; it is: " + describe(record.shards);
}

}  // namespace treering::topology
