// The commands that describe the server: the shards' answers, put together as one Redis's.

#include <fmt/core.h>
#include <unistd.h>

#include "base/text.h"
#include "route/audience.h"
#include "route/info_text.h"
#include "route/routes.h"
#include "route/slowlog.h"
#include "route/stats.h"
#include "shard/probe.h"

namespace treering::route {
namespace {

/// Clients ask for INFO as they connect, so a frozen shard must not hold it up for a whole timeout.
constexpr net::Time patience{1000};
/// What is reported while no shard has told its version: the oldest that treering works with.
constexpr std::string_view least_version = "6.2.0";

struct Census {
  uint64_t commands = 0;
  uint64_t connections = 0;
  uint64_t evicted = 0;
  size_t clients = 0;
  size_t blocked = 0;
  Tallies tallies;
};

Task<Census> take_census(Context& home) {
  Census census;
  const std::function<void(Context&)> count = [&census](Context& worker) {
    census.commands += worker.counters.commands;
    census.connections += worker.counters.connections;
    census.evicted += worker.counters.closed_for_memory;
    worker.stats->add_to(census.tallies);
    for (const auto& [id, session] : worker.sessions) {
      census.clients += session->connection().descriptor >= 0 ? 1 : 0;
      census.blocked += session->blocked_on.empty() ? 0 : 1;
    }
  };
  co_await visit_workers(home, count);
  co_return census;
}

/// Empty if no shard has told its own.
std::string oldest_of(const Context& context, std::string shard::Software::*which) {
  std::string oldest;
  for (const shard::Pool* pool : context.pools.all()) {
    const std::string version = pool->shard().software().*which;
    if (!version.empty() && (oldest.empty() || shard::is_older(version, oldest))) oldest = version;
  }
  return oldest;
}

std::string oldest_version(const Context& context) {
  const std::string oldest = oldest_of(context, &shard::Software::redis_version);
  return oldest.empty() ? std::string(least_version) : oldest;
}

bool wants(const resp::Command& command, std::string_view section) {
  const bool by_default = section != "Commandstats";
  const auto names_it = [=](std::string_view word) {
    return same_word(word, section) || same_word(word, "all") || (by_default && same_word(word, "default")) ||
           same_word(word, "everything");
  };
  return (by_default && command.size() == 1) || std::any_of(command.words.begin() + 1, command.words.end(), names_it);
}

void describe_server(InfoText& text, const Shared& shared, const std::string& version) {
  const int64_t uptime = (net::Loop::clock() - shared.started_at).count() / 1000;
  text.set("Server", "redis_version", version);
  text.set("Server", "redis_mode", "standalone");
  text.set("Server", "process_id", std::to_string(getpid()));
  text.set("Server", "run_id", shared.run_id);
  text.set("Server", "tcp_port", std::to_string(shared.port));
  text.set("Server", "uptime_in_seconds", std::to_string(uptime));
  text.set("Server", "uptime_in_days", std::to_string(uptime / 86400));
  text.set("Server", "executable", "treering");
  text.set("Server", "config_file", "");
  // A client that found the shards' replicas or their loading here would act on them as if they were the whole.
  text.set("Persistence", "loading", "0");
  text.reset("Replication", true);
  text.set("Replication", "role", "master");
  text.set("Replication", "connected_slaves", "0");
  text.set("Replication", "master_replid", shared.run_id);
  text.set("Replication", "master_repl_offset", "0");
  text.erase("Keyspace", fmt::format("db{}", shared.config.reserved_db));
}

/// Clients take these fields to mean that every key has Valkey's commands.
void describe_valkey(InfoText& text, const Context& context) {
  const auto is_redis = [](const shard::Pool* pool) { return pool->shard().software().name == "Redis"; };
  if (std::ranges::any_of(context.pools.all(), is_redis)) {
    for (const std::string_view name : {"server_name", "server_mode", "valkey_version", "valkey_release_stage"})
      text.erase("Server", name);
  } else if (const std::string oldest = oldest_of(context, &shard::Software::version); !oldest.empty()) {
    text.set("Server", "valkey_version", oldest);
  }
}

void describe_clients(InfoText& text, const Audience& audience, const Census& census) {
  text.set("Clients", "connected_clients", std::to_string(census.clients));
  text.set("Clients", "blocked_clients", std::to_string(census.blocked));
  text.set("Clients", "tracking_clients", "0");
  text.set("Stats", "total_connections_received", std::to_string(census.connections));
  text.set("Stats", "evicted_clients", std::to_string(census.evicted));
  text.set("Stats", "pubsub_channels", std::to_string(audience.count(Topic::channel)));
  text.set("Stats", "pubsub_patterns", std::to_string(audience.count(Topic::pattern)));
  text.set("Stats", "pubsubshard_channels", std::to_string(audience.count(Topic::shard_channel)));
}

void describe_router(InfoText& text, const Context& context, const Census& census,
                     const std::set<const shard::Pool*>& unanswered) {
  text.reset("Treering", false);
  text.set("Treering", "treering_version", TREERING_VERSION);
  text.set("Treering", "treering_threads", std::to_string(context.shared.workers.size()));
  text.set("Treering", "treering_epoch", std::to_string(context.pools.topology().epoch()));
  text.set("Treering", "treering_shards", std::to_string(context.pools.size()));
  size_t up = 0;
  for (const shard::Pool* pool : context.pools.all())
    up += pool->shard().fault() == shard::Fault::none && !unanswered.contains(pool) ? 1 : 0;
  text.set("Treering", "treering_shards_up", std::to_string(up));
  text.set("Treering", "treering_commands", std::to_string(census.commands));
  for (size_t i = 0; i < context.pools.size(); ++i) {
    const shard::Shard& shard = context.pools[i].shard();
    const shard::Health health = shard.health();
    text.set("Treering", fmt::format("treering_shard{}", i),
             fmt::format("name={},health={},fault={}", shard.name(), health.word(), health.fault_name()));
  }
}

Task<std::string> merge_info(const Request& request) {
  Context& context = request.context;
  shard::Batch batch(context.loop);
  std::vector<shard::Pool*> asked = context.pools.all();
  std::erase_if(asked, [](const shard::Pool* pool) { return pool->shard().fault() == shard::Fault::slow; });
  for (shard::Pool* pool : asked) batch.send(pool->lane(), request.command.frame);
  co_await batch.all_within(patience);
  InfoText text;
  std::set<const shard::Pool*> unanswered;
  for (size_t i = 0; i < asked.size(); ++i) {
    const shard::Answer& answer = batch[i];
    if (answer.value().is_error("ERR syntax")) co_return answer.frame;
    if (!answer.is_error()) text.add(answer.value().text());
    if (answer.failed()) unanswered.insert(asked[i]);
  }
  for (const std::string_view section :
       std::array{"Server", "Clients", "Persistence", "Stats", "Replication", "Commandstats", "Errorstats"}) {
    if (unanswered.size() == asked.size() && wants(request.command, section)) text.reset(section, false);
  }
  const Census census = co_await take_census(context);
  describe_server(text, context.shared, oldest_version(context));
  describe_valkey(text, context);
  describe_clients(text, *context.shared.audience, census);
  census.tallies.describe(text);
  if (wants(request.command, "treering")) describe_router(text, context, census, unanswered);
  co_return resp::text(text.text(), request.protocol());
}

/// One shard's settings stand for all. Its passwords and the reserved database are left out.
Task<std::string> get_config(const Request& request) {
  const std::string frame = co_await anywhere(request);
  if (!resp::Value(frame).is_aggregate()) co_return frame;
  const std::vector<resp::Value> items = resp::Value(frame).elements();
  std::string reply = resp::map(items.size() / 2, request.protocol());
  const int64_t reserved = request.context.config.reserved_db;
  for (size_t at = 0; at + 1 < items.size(); at += 2) {
    const std::string name = lower(items[at].text());
    std::string value(items[at + 1].text());
    if (name.ends_with("pass") || name == "masterauth" || name == "primaryauth") value.clear();
    if (name == "databases" && parse_integer(value) == reserved + 1) value = std::to_string(reserved);
    reply.append(items[at].frame()).append(resp::bulk(value));
  }
  co_return reply;
}

Task<std::string> show_slowlog(const Request& request) {
  co_return request.context.shared.slowlog->answer(request);
}

/// All the data is saved only as of the shard that saved longest ago.
Task<std::string> last_save(const Request& request) {
  shard::Batch batch(request.context.loop);
  for (shard::Pool* pool : request.context.pools.all()) batch.send(pool->lane(), request.command.frame);
  co_await batch.all();
  if (const shard::Answer* error = batch.first_error()) co_return error->frame;
  int64_t earliest = INT64_MAX;
  for (const shard::Answer& answer : batch) earliest = std::min(earliest, answer.value().integer().value_or(0));
  co_return resp::integer(earliest);
}

}  // namespace

Task<std::string> redis_version(Context& context) {
  const std::vector<std::shared_ptr<shard::Shard>> shards = context.pools.layout().shards;
  const auto is_known = [](const auto& shard) { return !shard->software().version.empty(); };
  if (std::ranges::none_of(shards, is_known)) co_await shard::examine(context.loop, shards);
  co_return oldest_version(context);
}

Task<std::string> info(const Request& request) {
  if (request.spec.name.starts_with("slowlog")) return show_slowlog(request);
  if (request.is("config|get")) return get_config(request);
  return request.is("lastsave") ? last_save(request) : merge_info(request);
}

}  // namespace treering::route
