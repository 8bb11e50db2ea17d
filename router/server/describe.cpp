// The verbs that only report.

#include <cmath>

#include "base/text.h"
#include "command/table.h"
#include "server/verbs.h"
#include "shard/batch.h"

namespace treering::server {
namespace {

/// An operator asks for the status when something is wrong, so a frozen shard must not hold it up for long.
constexpr net::Time patience{1000};

Report whole_if_possible(double number) {
  return number == std::floor(number) ? Report(static_cast<int64_t>(number)) : Report(number);
}

int64_t count_keys(std::string_view keyspace, unsigned reserved_db) {
  int64_t keys = 0;
  for (const std::string_view line : split(keyspace, "\r\n")) {
    const std::vector<std::string_view> words = split(line, ":=,");
    if (words.size() > 2 && words[1] == "keys" && words[0] != "db" + std::to_string(reserved_db)) {
      keys += parse_integer(words[2]).value_or(0);
    }
  }
  return keys;
}

void add_health(Report& row, const shard::Answer& info, unsigned reserved_db) {
  const std::string_view text = info.value().text();
  const bool loading = resp::info_field(text, "loading") == "1";
  const bool up = !info.failed() && !info.value().is_error("BUSY") && !loading;
  row["keys"] = info.is_error() ? Report() : Report(count_keys(text, reserved_db));
  row["ops_per_second"] = info.is_error()
                              ? Report()
                              : Report(parse_integer(resp::info_field(text, "instantaneous_ops_per_sec")).value_or(0));
  row["health"] = up ? "up" : "down";
  if (!up) row["error"] = loading ? "it is loading its data" : text.empty() ? "no reply within a second" : text;
}

}  // namespace

Task<Report> status(route::Context& context, Words) {
  const topology::Topology& topology = context.pools.topology();
  std::vector<uint64_t> requests(context.pools.size());
  const std::function<void(route::Context&)> count = [&requests](route::Context& worker) {
    for (size_t shard = 0; shard < requests.size(); ++shard) requests[shard] += worker.pools[shard].requests();
  };
  co_await route::visit_workers(context, count);
  shard::Batch batch(context.loop);
  for (shard::Pool* pool : context.pools.all()) batch.send(pool->lane(), resp::command("INFO"));
  co_await batch.all_within(patience);

  Report report;
  report["epoch"] = topology.epoch();
  report["state"] = "stable";
  report["placement"] = topology.ring().rules().placement == ring::Placement::native ? "native" : "ketama";
  for (size_t i = 0; i < requests.size(); ++i) {
    const config::Shard& shard = topology.shards()[i];
    Report row;
    row["name"] = shard.name;
    row["address"] = shard.address.text();
    row["weight"] = whole_if_possible(shard.weight);
    row["share"] = topology.ring().shares()[i];
    row["requests"] = requests[i];
    add_health(row, batch[i], context.config.reserved_db);
    report["shards"].push_back(std::move(row));
  }
  co_return report;
}

Task<Report> list_commands(route::Context&, Words) {
  Report report;
  for (const command::Spec& spec : command::table()) {
    Report& row = report.emplace_back();
    row.push_back(spec.name);
    row.push_back(spec.arity);
    row.push_back(command::name_of(spec.access));
    row.push_back(command::name_of(spec.route));
  }
  co_return report;
}

Task<Report> list_keys(route::Context&, Words words) {
  const resp::Command command{{}, words};
  const command::Spec* spec = command::find(command);
  if (spec == nullptr) throw Refused("ERR the router's table has no such command");
  if (!spec->accepts(command.size())) throw Refused("ERR Invalid number of arguments specified for command");
  command::Positions keys;
  command::find_keys(spec->keys, command, keys);
  Report report = Report::array();
  for (const uint32_t at : keys) report.push_back(command[at]);
  co_return report;
}

}  // namespace treering::server
