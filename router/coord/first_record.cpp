#include "coord/first_record.h"

#include "base/log.h"
#include "base/text.h"
#include "coord/fleet_keys.h"
#include "etcd/client.h"
#include "topology/codec.h"

namespace treering::coord {
namespace {

using topology::Record;

Task<Record> read_or_seed(etcd::Client& client, const config::Fleet& settings, const std::optional<Record>& seed) {
  const Keys keys(settings.name);
  while (true) {
    const etcd::Snapshot snapshot = co_await client.read(keys.ring);
    for (const etcd::Item& item : snapshot.items) {
      if (item.key != keys.topology) continue;
      try {
        co_return topology::decode(item.value);
      } catch (const std::runtime_error& error) {
        throw std::runtime_error(fmt::format("etcd's key {} {}. It is left as it is", keys.topology, error.what()));
      }
    }
    if (!seed) {
      throw std::runtime_error(
          fmt::format("etcd has no ring for the fleet \"{}\"; check fleet.name, or give its first router the shards",
                      settings.name));
    }
    const std::vector<etcd::Condition> absent{{keys.topology, etcd::Condition::Field::created, 0}};
    const etcd::Write write{keys.topology, topology::encode(*seed)};
    const std::optional<int64_t> revision = co_await client.write_if(absent, write);
    if (revision) log::info("seeded the fleet \"{}\" with {}", settings.name, topology::describe(seed->shards));
  }
}

Detached run_to_end(net::Loop& loop, Task<Record> task, Record& result, std::exception_ptr& error) {
  try {
    result = co_await task;
  } catch (...) {
    error = std::current_exception();
  }
  loop.post([&loop] { loop.stop(); });
}

Record ask_etcd(const config::Fleet& settings, const std::optional<Record>& seed) {
  net::Loop loop;
  etcd::Client client(loop, settings);
  Record record;
  std::exception_ptr error;
  run_to_end(loop, read_or_seed(client, settings, seed), record, error);
  loop.run();
  if (error) std::rethrow_exception(error);
  return record;
}

bool place_alike(const Record& one, const Record& other) {
  return !one.change && !other.change &&
         topology::fingerprint(one.rules, one.shards) == topology::fingerprint(other.rules, other.shards);
}

}  // namespace

Record first_record(const config::Config& config, topology::Store* cache) {
  const std::optional<Record> cached = cache != nullptr ? cache->load() : std::nullopt;
  std::optional<Record> seed = cached;
  if (!seed && !config.shards.empty())
    seed = {.ring_id = random_hex(16), .rules = config.ring, .shards = config.shards};

  Record record;
  try {
    record = ask_etcd(config.fleet, seed);
  } catch (const etcd::Failure& failure) {
    if (failure.kind == etcd::Failure::Kind::refused) throw;
    if (!cached) {
      throw std::runtime_error(fmt::format(
          "{}. A router can start without etcd only from a state_dir where it has stored the ring", failure.what()));
    }
    log::warn("starting with the ring in {}, since {}", cache->where(), failure.what());
    record = *cached;
  }

  if (const std::string differs = topology::difference(record.rules, config.ring);
      config.ring_is_set && !differs.empty()) {
    throw std::runtime_error(
        fmt::format("the fleet \"{}\" places keys by other [ring] settings than the configured ones: there, {}; "
                    "configure the same, "
                    "or leave [ring] out",
                    config.fleet.name, differs));
  }
  if (cached && cached->ring_id != record.ring_id && !place_alike(*cached, record)) {
    throw std::runtime_error(fmt::format(
        "{} holds another ring than the fleet \"{}\", which has {}; check fleet.name, or move that file away",
        cache->where(), config.fleet.name, topology::describe(record.shards)));
  }
  // etcd may have been restored from a backup. The running router then writes its ring there.
  if (cached && cached->ring_id == record.ring_id && cached->epoch > record.epoch) record = *cached;
  return record;
}

}  // namespace treering::coord
