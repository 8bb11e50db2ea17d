#include "server/control.h"

#include <unistd.h>

#include <array>
#include <climits>

#include "base/log.h"
#include "fleet/first_record.h"
#include "route/moving.h"
#include "route/script_cache.h"
#include "topology/codec.h"

namespace treering::server {
namespace {

/// How long a shard that has left the ring may finish what it was asked, such as a page of SCAN. This is only a grace
/// period, after which those requests get an error. The shard's pools live for as long as a `Pools::hold` keeps them.
constexpr net::Time leaving_time{1000};
constexpr net::Time copy_delay{200};

std::unique_ptr<topology::Store> open_store(const config::Config& config) {
  if (config.local == 0) return config.state_dir.empty() ? nullptr : topology::file_store(config.state_dir);
  if (!config.state_dir.empty()) log::warn("state_dir is not used with --local, whose shards end with the router");
  return topology::memory_store();
}

std::string run_of(const route::Shared& shared) {
  return shared.run_id.substr(0, 12);
}

/// Only one router can use a state file, so the ring's id names it in every run.
shard::Settings settings_for(const route::Shared& shared, const topology::Record& first, bool is_stored) {
  const bool in_fleet = !shared.config.fleet.etcd.empty();
  const std::string prefix = fmt::format("{}{}{}:", shard::name_prefix, in_fleet ? "fleet-" : "", first.ring_id);
  return {.timeout = shared.config.timeout,
          .reserved_db = shared.config.reserved_db,
          .router_prefix = prefix,
          .connection_name = prefix + run_of(shared),
          .ring_key = in_fleet || is_stored ? first.ring_id : topology::fingerprint(first.rules, first.shards),
          .descriptors = std::make_shared<shard::Descriptors>(shared.clients),
          .backend = shared.backend,
          .ends_previous_runs = !in_fleet && !shared.config.state_dir.empty(),
          .standing = in_fleet ? std::make_shared<shard::Standing>() : nullptr};
}

std::unique_ptr<fleet::Fleet> fleet_for(net::Loop& loop, const route::Shared& shared, const topology::Record& first) {
  if (shared.config.fleet.etcd.empty()) return nullptr;
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  const std::string address = shared.port == 0 ? host.data() : fmt::format("{}:{}", host.data(), shared.port);
  return std::make_unique<fleet::Fleet>(loop, shared.config.fleet, fleet::Member{run_of(shared), address}, first);
}

}  // namespace

Control::Control(net::Loop& loop, route::Shared& shared)
    : loop_(loop),
      shared_(shared),
      store_(open_store(shared.config)),
      first_(first_record()),
      settings_(settings_for(shared, first_, store_ != nullptr)),
      fleet_(fleet_for(loop, shared, first_)),
      follower_(loop, settings_, shard::Layout().next(std::make_shared<topology::Topology>(first_)), fleet_.get(),
                *this),
      driver_(loop, follower_, store_.get(), fleet_.get(), *this),
      lookouts_(loop, follower_.pools().settings()),
      retire_(loop, [this] { retire(); }),
      copy_(loop, [this] { keep_copy(); }),
      pause_(loop) {
  for (const std::string& warning : warnings()) log::warn("{}", warning);
  if (!fleet_) return;
  if (store_) store_->save(first_);
  fleet_->on_record = [this](const topology::Record& record) { learn(record); };
  fleet_->on_news = [this] {
    follower_.take_news();
    driver_.consider();
  };
}

void Control::join(std::function<void()> joined) {
  if (!fleet_) return lookouts_.start(layout(), std::move(joined));
  fleet_->start([this, joined] { lookouts_.start(layout(), [this, joined] { share_sentinels(joined); }); });
}

void Control::start() {
  follower_.start();
  driver_.start();
}

void Control::stop(std::function<void()> done) {
  if (copy_.running()) keep_copy();
  const std::shared_ptr<void> last(this, [done = std::move(done)](void*) { done(); });
  driver_.stop([last] {});
  follower_.stop([last] {});
  lookouts_.stop([last] {});
  running_.stop([last] {});
  pause_.notify();
  if (fleet_) fleet_->stop([last] {});
}

void Control::learn(topology::Record record) {
  stored_ = record;
  try {
    topology::Record readdressed = record;
    topology::take_addresses(readdressed, shared_.config.shards, false);
    record = std::move(readdressed);
  } catch (const std::runtime_error& error) {
    log::warn("the configured addresses are not used: {}", error.what());
  }
  // Requests are held while the ring is preparing, and syncing a file would make that longer.
  copy_.start(record.state == topology::State::preparing ? copy_delay : net::Time(1));
  follower_.learn(std::move(record));
  driver_.consider();
}

/// Stores the sentinels that this router was started with for shards that have only an address in the fleet's ring, so
/// that all routers follow a failover. It waits until they have led to a server that works, and no change is running.
Detached Control::share_sentinels(std::function<void()> tried) {
  constexpr net::Time pause{200};
  const std::shared_ptr<void> guard = running_.enter();
  while (!running_.is_stopping()) {
    topology::Record next = stored_;
    bool is_left = false;
    bool is_ready = false;
    for (size_t i = 0; i < stored_.shards.size(); ++i) {
      const config::Shard& own = record().shards[i];
      if (!stored_.shards[i].sentinels.empty() || own.sentinels.empty()) continue;
      is_left = true;
      if (next.change || !follower_.has_reached() || !layout().shards[i]->is_prompt()) continue;
      is_ready = true;
      topology::give_sentinels(next, own);
    }
    if (!is_left) break;
    ++next.epoch;
    try {
      if (is_ready && !fleet_->lead() && fleet_->trouble().empty()) co_await fleet_->save(std::move(next), false);
    } catch (const std::runtime_error& error) {
      log::debug("the sentinels are stored later, since {}", error.what());
    }
    if (tried) std::exchange(tried, nullptr)();
    if (!running_.is_stopping()) co_await pause_.within(pause).wait();
  }
  if (tried) tried();
}

void Control::keep_copy() {
  try {
    if (store_) store_->save(record());
  } catch (const std::runtime_error& error) {
    log::warn("the copy of the ring is out of date, so this router cannot start without etcd: {}", error.what());
  }
}

topology::Record Control::first_record() {
  if (!shared_.config.fleet.etcd.empty()) {
    topology::Record record = stored_ = fleet::first_record(shared_.config, store_.get());
    topology::take_addresses(record, shared_.config.shards, true);
    return record;
  }
  std::vector<config::Shard> shards = shared_.config.shards;
  for (size_t i = 0; i < shared_.config.local; ++i) {
    const std::string name = LocalShards::name_for(i);
    shards.push_back({name, local_.start(name)});
  }
  return topology::starting_record(store_.get(), shared_.config.ring, shards);
}

std::vector<std::string> Control::warnings() const {
  std::vector<std::string> warnings{topology::drift(record(), shared_.config.shards)};
  if (fleet_)
    std::ranges::move(topology::address_warnings(stored_, record(), shared_.config.shards),
                      std::back_inserter(warnings));
  if (fleet_) warnings.push_back(fleet_->trouble());
  if (fleet_ && settings_.standing->is_behind()) warnings.emplace_back("this router is behind its fleet");
  std::erase(warnings, "");
  return warnings;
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
    reshard::propose(record(), proposal);
    proposal.address = local_.start(proposal.name);
  }
  co_return co_await driver_.change(std::move(proposal));
}

void Control::retire() {
  for (route::Context* worker : shared_.workers) {
    worker->loop.post([worker] { route::retire_leavers(*worker); });
  }
  driver_.retire_leavers();
  if (!changing_) local_.stop_all_but(layout().topology->shards());
}

Task<> Control::adopt(shard::Layout layout, std::shared_ptr<reshard::Pass> pass) {
  lookouts_.follow(layout);
  for (route::Context* worker : shared_.workers) {
    co_await worker->loop.enter();
    route::adopt(*worker, layout, pass);
  }
  co_await loop_.enter();
  retire_.start(leaving_time);
}

Task<> Control::finish_earlier_requests(bool any_key) {
  for (route::Context* worker : shared_.workers) {
    co_await worker->loop.enter();
    co_await route::finish_earlier_requests(*worker, any_key);
  }
  co_await loop_.enter();
}

std::vector<std::string> Control::script_loads() const {
  return shared_.scripts->script_loads();
}

}  // namespace treering::server
