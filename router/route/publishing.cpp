#include "route/publishing.h"

#include "route/audience.h"
#include "route/hub.h"
#include "route/routes.h"

namespace treering::route {
namespace {

bool can_publish(const Queued& queued) {
  return runs_script(*queued.spec) || queued.spec->name.ends_with("publish");
}

/// Where an EXEC can publish. A command with no keys runs on any shard that the transaction uses.
std::vector<shard::Pool*> pools_of_transaction(const Request& request) {
  const Session& session = request.session;
  const std::vector<Queued>& queue = session.transaction.queued;
  if (session.transaction.refused || std::ranges::none_of(queue, can_publish)) return {};
  const shard::Pools& pools = request.context.pools;
  std::set<shard::Pool*> used;
  for (const Queued& queued : queue) {
    for (const uint32_t at : queued.keys) used.insert(&pools[pools.topology().owner(queued.command[at])]);
    if (queued.spec->route != command::Route::broadcast) continue;
    for (shard::Pool* pool : pools.all()) used.insert(pool);
  }
  if (session.watch.lane && session.watch.lane->is_ready()) used.insert(&session.watch.lane->pool());
  if (used.empty()) used.insert(pools.any());
  return {used.begin(), used.end()};
}

bool is_heard(const Request& request, shard::Pool& pool) {
  const shard::Lane& lane = pool.lane(request.mode);
  return lane.is_ready() && request.context.shared.audience->is_heard(pool.shard(), lane.identity().run_id);
}

/// Returns the error, if any.
Task<std::string> make_heard(const Request& request, shard::Pool& pool) {
  if (is_heard(request, pool)) co_return std::string();
  const shard::Answer ping = co_await shard::ask(pool.lane(request.mode), resp::command("PING"));
  if (ping.failed()) co_return ping.frame;
  if (is_heard(request, pool)) co_return std::string();
  const std::string run_id = pool.lane(request.mode).identity().run_id;
  std::string error;
  for (Context* worker : request.context.shared.workers) {
    co_await worker->loop.enter();
    error = co_await worker->hub->restore_on(pool.shard(), run_id);
    if (!error.empty()) break;
  }
  co_await request.context.loop.enter();
  co_return error;
}

Task<std::string> restore_for_transaction(const Request& request) {
  for (shard::Pool* pool : pools_of_transaction(request)) {
    std::string error = co_await make_heard(request, *pool);
    if (!error.empty()) co_return error;
  }
  co_return std::string();
}

/// A message can go through any shard.
Task<std::string> restore_for_command(const Request& request) {
  std::vector<shard::Pool*> tried;
  std::string error;
  for (shard::Pool* pool = &outlet_of(request); pool != nullptr; pool = any_pool(request, tried)) {
    error = co_await make_heard(request, *pool);
    if (error.empty()) request.session.preparation.outlet = pool;
    if (error.empty() || request.spec.route != command::Route::pubsub) break;
    tried.push_back(pool);
  }
  co_return error;
}

}  // namespace

shard::Pool& outlet_of(const Request& request) {
  const shard::Pools& pools = request.context.pools;
  if (request.shard != no_shard) return pools[request.shard];
  const shard::Pool* prepared = request.session.preparation.outlet;
  for (size_t at = 0; prepared != nullptr && request.spec.route == command::Route::pubsub && at < pools.size(); ++at) {
    if (&pools[at] == prepared) return pools[at];
  }
  if (request.is("spublish")) {
    shard::Pool& owner = pools[pools.topology().owner(request.command[1])];
    const net::Time now = request.context.loop.now();
    if (owner.shard().is_settled(now) && owner.shard().is_fit_for_messages(now)) return owner;
  }
  return *any_pool(request);
}

bool must_await_subscriptions(const Request& request) {
  if (!request.context.shared.audience->has_lines() || request.spans_shards()) return false;
  if (request.spec.route != command::Route::transaction) return !is_heard(request, outlet_of(request));
  return !std::ranges::all_of(pools_of_transaction(request),
                              [&request](shard::Pool* pool) { return is_heard(request, *pool); });
}

Outcome await_subscriptions(const Request& request) {
  const bool is_exec = request.spec.route == command::Route::transaction;
  return prepare(request, is_exec ? restore_for_transaction : restore_for_command);
}

}  // namespace treering::route
