#include "server/control.h"

#include "base/log.h"
#include "route/moving.h"
#include "route/script_cache.h"

namespace treering::server {
namespace {

/// How long a shard that has left the ring may finish what it was asked, such as a page of SCAN.
constexpr net::Time leaving_time{1000};

std::unique_ptr<topology::Store> open_store(const config::Config& config) {
  if (config.local == 0) return config.state_dir.empty() ? nullptr : topology::file_store(config.state_dir);
  if (!config.state_dir.empty()) log::warn("state_dir is not used with --local, whose shards end with the router");
  return topology::memory_store();
}

shard::Settings settings_for(const route::Shared& shared, const topology::Store* store) {
  const std::string run = shared.run_id.substr(0, 12);
  const std::string prefix = fmt::format("{}{}:", shard::name_prefix, store != nullptr ? store->router_id() : run);
  return {.timeout = shared.config.timeout,
          .reserved_db = shared.config.reserved_db,
          .router_prefix = prefix,
          .connection_name = prefix + run,
          .backend = shared.backend,
          .ends_previous_runs = !shared.config.state_dir.empty()};
}

}  // namespace

Control::Control(net::Loop& loop, route::Shared& shared)
    : loop_(loop),
      shared_(shared),
      store_(open_store(shared.config)),
      first_(first_record()),
      settings_(settings_for(shared, store_.get())),
      driver_(loop, settings_, shard::Layout().next(std::make_shared<topology::Topology>(first_)), store_.get(), *this),
      retire_(loop, [this] { retire(); }) {
  for (const std::string& warning : warnings()) log::warn("{}", warning);
}

topology::Record Control::first_record() {
  std::vector<config::Shard> shards = shared_.config.shards;
  for (size_t i = 0; i < shared_.config.local; ++i) {
    const std::string name = LocalShards::name_for(i);
    shards.push_back({name, local_.start(name)});
  }
  return topology::starting_record(store_.get(), shared_.config.ring, shards);
}

std::vector<std::string> Control::warnings() const {
  const std::string drift = shared_.config.local > 0 ? "" : topology::drift(driver_.record(), shared_.config.shards);
  return drift.empty() ? std::vector<std::string>() : std::vector{drift};
}

Task<reshard::Driver::Accepted> Control::change(reshard::Proposal proposal) {
  driver_.check_can_change();
  const std::shared_ptr<void> guard(this, [](Control* self) {
    self->changing_ = false;
    self->retire_.start(leaving_time);
  });
  changing_ = true;
  if (proposal.kind == reshard::Proposal::Kind::add && !proposal.address) {
    if (shared_.config.local == 0)
      throw reshard::Obstacle("give the new shard's address; only with --local can it be left out");
    reshard::propose(driver_.record(), proposal);
    proposal.address = local_.start(proposal.name);
  }
  co_return co_await driver_.change(std::move(proposal));
}

void Control::retire() {
  for (route::Context* worker : shared_.workers) {
    worker->loop.post([worker] { route::retire_leavers(*worker); });
  }
  if (!changing_) local_.stop_all_but(driver_.topology().shards());
}

Task<> Control::adopt(shard::Layout layout, std::shared_ptr<reshard::Pass> pass) {
  for (route::Context* worker : shared_.workers) {
    co_await worker->loop.enter();
    route::adopt(*worker, layout, pass);
  }
  co_await loop_.enter();
  retire_.start(leaving_time);
}

Task<> Control::finish_earlier_requests() {
  for (route::Context* worker : shared_.workers) {
    co_await worker->loop.enter();
    co_await route::finish_earlier_requests(*worker);
  }
  co_await loop_.enter();
}

std::vector<std::string> Control::script_loads() const {
  return shared_.scripts->script_loads();
}

}  // namespace treering::server
