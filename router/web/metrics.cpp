#include "web/metrics.h"

#include <fmt/core.h>

#include <map>

#include "command/table.h"
#include "hot/hot_keys.h"
#include "shard/probe.h"

namespace treering::web {
namespace {

using Histograms = std::map<std::string, Histogram>;

/// The workers' counts, added up.
struct Readings {
  Histograms by_command;
  Histograms by_shard;
  uint64_t connections = 0;
  uint64_t blocked = 0;
  uint64_t hot_keys = 0;
  uint64_t copies = 0;
  uint64_t copy_reads = 0;
  uint64_t memory_reads = 0;
  ptrdiff_t bytes_held = 0;
  size_t bytes_allowed = 0;
  uint64_t closed_for_memory = 0;
  uint64_t closed_strangers = 0;
  uint64_t closed_subscribers = 0;

  /// On the worker's thread.
  void add(const dispatch::Features& worker) {
    const std::vector<Histogram>& durations = worker.stats.durations();
    for (size_t row = 0; row < durations.size(); ++row) {
      if (durations[row].count() == 0) continue;
      by_command[std::string(row == 0 ? "other" : command::table()[row - 1].name)].add(durations[row]);
    }
    for (const shard::Pool* pool : worker.pools.all()) by_shard[pool->shard().name()].add(pool->replies());
    connections += worker.sessions.accepted();
    bytes_held += Charge::thread_total();
    bytes_allowed = std::max(bytes_allowed, worker.budget.limit());
    closed_for_memory += worker.budget.closed_clients();
    closed_strangers += worker.sessions.closed_strangers;
    closed_subscribers += worker.hub.closed_subscribers();
    blocked += worker.blocked.size();
    if (!worker.spreader) return;
    copy_reads += worker.spreader->copy_reads();
    memory_reads += worker.spreader->memory_reads();
    hot_keys += worker.spreader->keys().keys().size();
    for (const auto& [id, key] : worker.spreader->keys().keys()) {
      if (key->lease)
        copies += std::count(key->lease->copies.begin(), key->lease->copies.end(), hot::Lease::Copy::ready);
    }
  }
};

/// Prometheus's text format.
class Exposition {
 public:
  void family(std::string_view name, std::string_view type, std::string_view help) {
    text += fmt::format("# HELP treering_{0} {1}\n# TYPE treering_{0} {2}\n", name, help, type);
  }
  void sample(std::string_view name, std::string_view labels, auto value) {
    text += labels.empty() ? fmt::format("treering_{} {}\n", name, value)
                           : fmt::format("treering_{}{{{}}} {}\n", name, labels, value);
  }
  void single(std::string_view name, std::string_view help, auto value) {
    family(name, name.ends_with("_total") ? "counter" : "gauge", help);
    sample(name, "", value);
  }

  static std::string label(std::string_view name, std::string_view value) {
    std::string out = std::string(name) + "=\"";
    for (const char c : value) out.append(c == '"' || c == '\\' ? "\\" : "").push_back(c);
    return out + '"';
  }

  void requests(const std::string& by, std::string_view what, const Histograms& histograms) {
    family(by + "_requests_total", "counter", fmt::format("{}.", what));
    for (const auto& [name, each] : histograms) sample(by + "_requests_total", label(by, name), each.count());
    family(by + "_errors_total", "counter", fmt::format("{} that ended in an error.", what));
    for (const auto& [name, each] : histograms) sample(by + "_errors_total", label(by, name), each.errors);
    const std::string duration = by + "_duration_seconds";
    family(duration, "histogram", fmt::format("{}, by how long their replies took.", what));
    for (const auto& [name, each] : histograms) {
      uint64_t count = 0;
      for (size_t i = 0; i < each.buckets.size(); ++i) {
        const std::string bound =
            i < Histogram::bounded ? fmt::format("{}", static_cast<double>(Histogram::bound(i)) / 1e6) : "+Inf";
        sample(duration + "_bucket", label(by, name) + "," + label("le", bound), count += each.buckets[i]);
      }
      sample(duration + "_sum", label(by, name), static_cast<double>(each.total_microseconds) / 1e6);
      sample(duration + "_count", label(by, name), count);
    }
  }

  std::string text;
};

void describe_health(Exposition& out, const shard::Layout& layout) {
  struct Row {
    std::string label;
    shard::Health health;
    size_t warnings;
  };
  std::vector<Row> rows;
  rows.reserve(layout.shards.size());
  for (const auto& shard : layout.shards)
    rows.push_back({Exposition::label("shard", shard->name()), shard->health(), shard->warnings().size()});
  out.family("shard_up", "gauge", "Whether the shard serves reads and writes.");
  for (const Row& row : rows) out.sample("shard_up", row.label, row.health.fault == shard::Fault::none ? 1 : 0);
  out.family("shard_fault", "gauge", "What keeps a shard from being up.");
  for (const Row& row : rows) {
    if (row.health.fault != shard::Fault::none)
      out.sample("shard_fault", row.label + "," + Exposition::label("fault", row.health.fault_name()), 1);
  }
  out.family("shard_warnings", "gauge", "Warnings about the shard in the status.");
  for (const Row& row : rows) out.sample("shard_warnings", row.label, row.warnings);
}

void describe_ring(Exposition& out, reshard::Driver& driver) {
  const topology::Record& record = driver.in_force().record();
  const reshard::Progress progress = record.change ? driver.progress() : reshard::Progress();
  out.single("ring_epoch", "The number of the topology in force.", record.epoch);
  out.single("move_active", "Whether a change of the ring is under way.", record.change ? 1 : 0);
  out.single("move_paused", "Whether that change waits for an obstacle to go.", progress.paused.empty() ? 0 : 1);
  out.single("move_moved_keys", "Keys that it has moved.", progress.moved);
  out.single("move_estimated_keys", "Keys that it is expected to move.", progress.total);
  out.single("move_conflicts", "Keys that it found on both sides.", progress.conflicts);
}

void describe_fleet(Exposition& out, control::Control& control) {
  const coord::Coordinator& fleet = control.coordinator();
  if (!fleet.traits().roster_name) return;
  out.single("fleet_routers", "Routers in the fleet, as last counted.", fleet.size());
  out.single("fleet_etcd_up", "Whether etcd answers, and holds this router's ring.", fleet.trouble().empty() ? 1 : 0);
  out.single("fleet_driver", "Whether this router drives a change.", fleet.leads() ? 1 : 0);
  out.single("fleet_behind", "Whether the shards turn this router away as out of date.", control.is_behind() ? 1 : 0);
}

void describe_transactions(Exposition& out, const lock::Counts& counts) {
  const auto by_outcome = [&out](std::string_view name, std::string_view outcome, uint64_t count) {
    out.sample(name, Exposition::label("outcome", outcome), count);
  };
  out.family("transactions_total", "counter", "Transactions and atomic commands across shards.");
  by_outcome("transactions_total", "committed", counts.committed);
  by_outcome("transactions_total", "aborted", counts.aborted);
  by_outcome("transactions_total", "refused", counts.refused);
  by_outcome("transactions_total", "unfinished", counts.unfinished);
  out.single("transaction_conflicts_total", "Waits of commands and transactions for a lock.", counts.conflicts.load());
  out.single("transaction_locks", "Locks that any router holds, one for each transaction and shard.",
             counts.locks.load());
  out.family("transaction_recoveries_total", "counter", "Locks that this router has recovered.");
  by_outcome("transaction_recoveries_total", "committed", counts.recovered_commits);
  by_outcome("transaction_recoveries_total", "aborted", counts.recovered_aborts);
  out.single("expelled_routers_total", "Routers that this one has taken off a shard's roster.", counts.expelled.load());
}

void describe_scripts(Exposition& out, const script::Findings::Summary& summary) {
  using Kind = script::Findings::Kind;
  const auto runs = [&summary](Kind kind) { return summary.runs.at(static_cast<size_t>(kind)); };
  out.single("scripts_strayed_total", "Runs of scripts that were refused a key of another shard.", runs(Kind::strayed));
  out.single("scripts_off_owner_total", "Runs of scripts that used a key on a shard which does not own it.",
             runs(Kind::off_owner));
  out.single("scripts_on_copies_total", "Runs of scripts on copies of their keys.", runs(Kind::on_copies));
}

std::string expose(const Readings& readings, dispatch::Shared& shared, control::Control& control) {
  Exposition out;
  out.family("build_info", "gauge", "The version of the router.");
  out.sample("build_info", Exposition::label("version", TREERING_VERSION), 1);
  out.single("clients", "Clients that are connected.", shared.clients.load());
  out.single("blocked_clients", "Clients that wait in a blocking command.", readings.blocked);
  out.single("connections_total", "Clients that were accepted.", readings.connections);
  out.single("refused_connections_total", "Clients that were over the limit.", shared.refused_clients.load());
  out.single("client_memory_bytes", "Memory in the buffers of all clients.", readings.bytes_held);
  out.single("client_memory_limit_bytes", "The limit on that memory.", readings.bytes_allowed);
  out.single("memory_closed_clients_total", "Clients that were closed to keep that limit.", readings.closed_for_memory);
  out.single("auth_timeouts_total", "Clients that were too slow with TLS or AUTH.", readings.closed_strangers);
  out.single("closed_subscribers_total", "Subscribers that were closed as they may have missed a message.",
             readings.closed_subscribers);
  out.requests("command", "Commands from clients", readings.by_command);
  out.requests("shard", "Requests to a shard", readings.by_shard);
  describe_health(out, control.layout());
  out.single("hot_keys", "Keys that have a tree, summed over the threads.", readings.hot_keys);
  out.single("hot_copies", "Copies of hot keys on the shards.", readings.copies);
  out.single("hot_copy_reads_total", "Reads that were sent to copies.", readings.copy_reads);
  out.single("hot_memory_reads_total", "Reads that were answered from the router's memory.", readings.memory_reads);
  describe_transactions(out, shared.locks.counts);
  describe_scripts(out, shared.script_findings.summary());
  describe_ring(out, control.driver());
  describe_fleet(out, control);
  return out.text;
}

std::string_view why_unready(const control::Control& control) {
  if (control.is_behind()) return "this router is behind its fleet\n";
  return std::ranges::any_of(control.layout().shards, &shard::Shard::is_prompt) ? "" : "no shard answers\n";
}

}  // namespace

Task<Page> monitoring_page(control::Control& control, dispatch::Shared& shared, std::string path) {
  Page page;
  if (path != "/metrics" && path != "/healthz" && path != "/readyz") {
    page.status = 404;
    page.text = "there are /metrics, /healthz and /readyz\n";
    co_return page;
  }
  // Each page visits every worker, so a worker that is stuck fails them all.
  Readings readings;
  for (dispatch::Features* worker : shared.workers) {
    co_await worker->loop.enter();
    if (path == "/metrics") readings.add(*worker);
  }
  co_await control.loop().enter();
  const std::vector<std::shared_ptr<shard::Shard>> shards = control.layout().shards;
  if (path != "/healthz") co_await shard::examine(control.loop(), shards);
  const std::string_view unready = path == "/readyz" ? why_unready(control) : "";
  page.status = unready.empty() ? 200 : 503;
  page.text = path == "/metrics" ? expose(readings, shared, control) : unready.empty() ? "ok\n" : std::string(unready);
  co_return page;
}

}  // namespace treering::web
