// RING STATUS.

#include <cmath>

#include "control/control.h"
#include "control/verbs.h"
#include "ring/names.h"
#include "shard/probe.h"

namespace treering::control {
namespace {

Report whole_if_possible(double number) {
  return number == std::floor(number) ? Report(static_cast<int64_t>(number)) : Report(number);
}

/// `shard` is null if it has left the ring, and this router has retired it.
void add_health(Report& row, const shard::Shard* shard) {
  const shard::Health health = shard != nullptr ? shard->health() : shard::Health();
  const std::optional<shard::Shard::Load> load = shard != nullptr ? shard->load.get() : std::nullopt;
  row["keys"] = load ? Report(load->keys) : Report();
  row["ops_per_second"] = load ? Report(load->ops_per_second) : Report();
  row["health"] = health.word();
  if (shard == nullptr || health.fault == shard::Fault::none) return;
  row["fault"] = health.fault_name();
  row["error"] = shard->label() + " " + health.cause();
}

Report describe_move(const topology::Change& change, const reshard::Progress& progress) {
  const bool has_pace = progress.keys_per_second > 0 && progress.paused.empty();
  const auto left = static_cast<double>(progress.total - progress.moved);
  return {{"change", change.id},
          {"description", change.description},
          {"aborting", change.aborting},
          {"moved", progress.moved},
          {"total", progress.total},
          {"keys_per_second", std::llround(progress.keys_per_second)},
          {"seconds_left", has_pace ? Report(std::llround(left / progress.keys_per_second)) : Report()},
          {"paused", progress.paused.empty() ? Report() : Report(progress.paused)},
          {"conflicts", progress.conflicts}};
}

Report describe_ended(const topology::EndedChange& ended) {
  return {{"change", ended.id},   {"description", ended.description}, {"outcome", ended.aborted ? "aborted" : "done"},
          {"moved", ended.moved}, {"conflicts", ended.conflicts},     {"seconds", ended.seconds}};
}

/// Shows the layout that every worker has, so that a change which has ended here has ended for every client.
Report describe_ring(Control& control) {
  const topology::Topology& topology = control.driver().in_force();
  const topology::Record& record = topology.record();
  Report report{{"epoch", record.epoch},
                {"state", name_of(record.state)},
                {"placement", ring::placement_names.at(static_cast<size_t>(record.rules.placement))}};
  for (size_t i = 0; i < topology.shards().size(); ++i) {
    const config::Shard& shard = topology.shards()[i];
    report["shards"].push_back({{"name", shard.name},
                                {"address", shard.where()},
                                {"weight", whole_if_possible(shard.weight)},
                                {"share", topology.share(i)}});
  }
  if (record.change)
    report["move"] = describe_move(control.record().change.value_or(*record.change), control.driver().progress());
  if (record.last_change) report["last_change"] = describe_ended(*record.last_change);
  report["warnings"] = control.warnings();
  return report;
}

Report describe_transactions(const lock::Counts& counts) {
  return {{"committed", counts.committed.load()},
          {"aborted", counts.aborted.load()},
          {"refused", counts.refused.load()},
          {"unfinished", counts.unfinished.load()},
          {"conflicts", counts.conflicts.load()},
          {"locks", counts.locks.load()},
          {"recovered_commits", counts.recovered_commits.load()},
          {"recovered_aborts", counts.recovered_aborts.load()},
          {"expelled_routers", counts.expelled.load()}};
}

Report describe_scripts(const script::Findings::Summary& summary) {
  const auto& kinds = script::Findings::kind_names;
  Report report{{"findings", Report::array()}};
  for (size_t kind = 0; kind < kinds.size(); ++kind) report[kinds.at(kind)] = summary.runs.at(kind);
  for (const script::Findings::Entry& entry : summary.entries) {
    report["findings"].push_back({{"kind", kinds.at(static_cast<size_t>(entry.kind))},
                                  {"script", escaped(entry.script)},
                                  {"key", escaped(entry.key)},
                                  {"runs", entry.runs},
                                  {"colocate", entry.prefixes},
                                  {"cure", entry.cure}});
  }
  return report;
}

/// While its coordinator is in trouble, a router knows only of itself.
Task<> add_roster(Report& report, coord::Coordinator& coordinator) {
  const std::optional<std::string>& name = coordinator.traits().roster_name;
  if (!name) co_return;
  std::vector<coord::Member> members{coordinator.self()};
  try {
    if (coordinator.trouble().empty()) members = co_await coordinator.roster();
  } catch (const std::runtime_error& failure) {
    report["warnings"].push_back(failure.what());
  }
  std::ranges::sort(members, {}, &coord::Member::address);
  report["fleet"] = *name;
  report["router"] = coordinator.self().id;
  report["driver"] = coordinator.lead() ? Report(coordinator.lead()->id) : Report();
  report["routers"] = Report::array();
  for (const coord::Member& member : members)
    report["routers"].push_back({{"id", member.id}, {"address", member.address}, {"epoch", member.epoch}});
}

}  // namespace

Task<Report> status(const Caller& caller, Words) {
  dispatch::Features& home = caller.worker;
  co_await caller.control.loop().enter();
  Report report = describe_ring(caller.control);
  std::vector<std::shared_ptr<shard::Shard>> shards;
  for (const shard::Pool* pool : caller.control.pools().all_with_leavers()) shards.push_back(pool->shared_shard());
  co_await shard::examine(caller.control.loop(), shards);
  co_await add_roster(report, caller.control.coordinator());
  co_await home.loop.enter();

  report["transactions"] = describe_transactions(home.shared.locks.counts);
  report["scripts"] = describe_scripts(home.shared.script_findings.summary());
  std::map<std::string, uint64_t> requests;
  const std::function<void(dispatch::Features&)> count = [&requests](dispatch::Features& worker) {
    for (const shard::Pool* pool : worker.pools.all()) requests[pool->shard().name()] += pool->requests();
  };
  co_await visit_workers(home.shared.workers, home, count);
  for (Report& row : report["shards"]) {
    const std::string name = row["name"];
    const auto found = std::ranges::find(shards, name, &shard::Shard::name);
    const shard::Shard* shard = found != shards.end() ? found->get() : nullptr;
    row["requests"] = requests[name];
    add_health(row, shard);
    if (shard == nullptr) continue;
    if (shard->has_address()) row["address"] = shard->address().text();  // sentinels may have moved it
    for (const auto& [concern, warning] : shard->warnings()) report["warnings"].push_back(warning);
  }
  co_return report;
}

}  // namespace treering::control
