#include "dispatch/features.h"

#include "base/text.h"
#include "dispatch/handlers.h"
#include "reshard/gate/barrier.h"

namespace treering::dispatch {

Shared::Shared(config::Config settings)
    : config(std::move(settings)),
      backend(std::make_shared<Guarded<config::Backend>>(config.backend)),
      process{random_hex(40), net::Loop::clock()},
      versions(std::make_unique<hot::Versions>()) {}

Features::Features(Shared& router, net::Loop& own_loop, const shard::Settings& settings, shard::Layout layout)
    : shared(router),
      config(router.config),
      loop(own_loop),
      pools(loop, settings, std::move(layout)),
      sessions(shared.clients),
      budget(shared.budgets, loop, config.limits.memory, sessions),
      access(config),
      learned(sessions),
      gate(pools, sessions, config.timeout),
      executor(sessions, config.limits),
      blocked(sessions),
      blocking(blocked, executor,
               {config.cross_shard, std::bind_front(&reshard::Gate::await_keys, &gate),
                [](const Request&) -> Task<std::string> { co_return std::string(cross_shard_error()); }}),
      replica_wait(sessions, blocked),
      spreader(config.hot.enabled
                   ? std::make_unique<hot::Spreader>(config, loop, pools, *shared.versions, sessions, executor)
                   : nullptr),
      stats(shared.stats, loop),
      slowlog(shared.slowlog, config.slowlog_threshold),
      monitors(shared.monitors, loop, broadcaster),
      scripts(shared.scripts, executor, config),
      hub(shared.hubs, loop, pools, shared.audience, broadcaster),
      publisher(shared.audience, hub, sessions),
      subscribers(shared.audience, hub, sessions),
      transactions(sessions, config.limits,
                   {config.cross_shard, databases, replica_wait, scripts, publisher, monitors,
                    [this](const Request& request) { return handler_of(request.spec).flow(*this, request); }}),
      connection(access, databases, config.default_db, [this](Session& session) { release(session); }),
      clients(shared.client_commands, loop, sessions, blocked, transactions, subscribers, config.timeout),
      info(shared.figures, {loop, sessions, blocked, stats, budget}, shared.process, shared.audience) {
  shared.workers.push_back(this);
}

Features::~Features() {
  sessions.clear();
}

void Features::adopt(shard::Layout layout, std::shared_ptr<reshard::Pass> pass) {
  pools.adopt(std::move(layout));
  if (spreader) spreader->keys().reset();
  hub.follow_shards();
  gate.follow_layout(std::move(pass));
  replica_wait.follow_layout();
  transactions.follow_layout(pools.topology());
}

Task<> Features::finish_earlier_requests(bool any_key) {
  reshard::Barrier barrier(loop, pools, sessions, blocked, any_key);
  // Subscriptions must stand on a new shard before a key's events can come from there.
  if (!any_key) co_await hub.confirm_newest();
  co_await barrier.wait();
}

void Features::retire_leavers() {
  pools.retire();
  hub.follow_shards();
}

void Features::release(Session& session) {
  transactions.end(session);
  subscribers.unsubscribe_all(session);
  monitors.stop(session);
}

}  // namespace treering::dispatch
