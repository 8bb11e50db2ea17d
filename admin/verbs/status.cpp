#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "router.h"
#include "table.h"
#include "verbs/verbs.h"
#include "views.h"
#include "words.h"

namespace treering::admin {
namespace {

std::string health(const Json& shard) {
  auto text = shard.at("health").get<std::string>();
  if (shard.contains("error")) text += ": " + shard.at("error").get<std::string>();
  return text;
}

Table shard_table(const Json& shards) {
  Table table({{"SHARD"},
               {"ADDRESS"},
               {"WEIGHT", Align::right},
               {"SHARE", Align::right},
               {"KEYS", Align::right},
               {"REQUESTS", Align::right},
               {"OPS/S", Align::right},
               {"HEALTH"}});
  for (const Json& shard : shards) {
    table.add({shard.at("name").get<std::string>(), shard.at("address").get<std::string>(),
               fmt::format("{}", shard.at("weight").get<double>()),
               fmt::format("{:.1f}%", 100 * shard.at("share").get<double>()), count_text(shard.at("keys")),
               count_text(shard.at("requests")), count_text(shard.at("ops_per_second")), health(shard)});
  }
  return table;
}

Table router_table(const Json& ring) {
  Table table({{"ROUTER"}, {"ADDRESS"}, {"EPOCH", Align::right}, {"NOTE"}});
  for (const Json& router : ring.at("routers")) {
    std::vector<std::string_view> notes;
    if (router.at("id") == ring.at("router")) notes.emplace_back("this one");
    if (router.at("id") == ring.at("driver")) notes.emplace_back("driver");
    if (router.at("epoch") < ring.at("epoch")) notes.emplace_back("behind");
    table.add({router.at("id").get<std::string>(), router.at("address").get<std::string>(),
               count_text(router.at("epoch")), fmt::format("{}", fmt::join(notes, ", "))});
  }
  return table;
}

/// Nothing until there has been one.
std::string transaction_lines(const Json& counts) {
  if (std::ranges::all_of(counts, [](const Json& count) { return count == 0; })) return {};
  const auto count = [&counts](const char* name) { return count_text(counts.at(name)); };
  return fmt::format(
      "\nTransactions across shards: {} committed, {} aborted, {} refused, {} unfinished\n"
      "Locks: {} held, {} conflicts; recovered: {} committed, {} aborted; routers expelled: {}\n",
      count("committed"), count("aborted"), count("refused"), count("unfinished"), count("locks"), count("conflicts"),
      count("recovered_commits"), count("recovered_aborts"), count("expelled_routers"));
}

Table script_table(const Json& findings) {
  Table table({{"SCRIPT"}, {"FINDING"}, {"RUNS", Align::right}, {"KEY"}, {"CURE"}});
  for (const Json& finding : findings) {
    const auto text = [&finding](const char* name) { return finding.at(name).get<std::string>(); };
    table.add({text("script"), text("kind"), count_text(finding.at("runs")), text("key"), text("cure")});
  }
  return table;
}

}  // namespace

void status(const Options& options) {
  const Json ring = Router(options.endpoint).ask({"STATUS"});
  if (options.json) {
    fmt::print("{}\n", ring.dump());
    return;
  }
  fmt::print("{}\n{}", ring_heading(ring), shard_table(ring.at("shards")).text());
  if (ring.contains("routers")) fmt::print("\n{}", router_table(ring).text());
  if (ring.contains("transactions")) fmt::print("{}", transaction_lines(ring.at("transactions")));
  if (ring.contains("scripts") && !ring.at("scripts").at("findings").empty())
    fmt::print("\n{}", script_table(ring.at("scripts").at("findings")).text());
}

}  // namespace treering::admin
