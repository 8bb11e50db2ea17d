// A worker's part in preparing a change: taking the new layout, and finishing what began under the old one.

#include "hot/hot_keys.h"
#include "reshard/mover.h"
#include "route/hub.h"
#include "route/moving.h"

namespace treering::route {
namespace {

bool has_moving_key(const Request& request, const topology::Topology& topology) {
  return std::any_of(request.keys.begin(), request.keys.end(),
                     [&](uint32_t at) { return topology.path(request.command[at]).moves(); });
}

bool is_in_the_way(Session& session, uint64_t last_position, const std::set<const shard::Pool*>& sources) {
  const topology::Topology& topology = session.context.pools.topology();
  if (session.blocked_in != nullptr)
    return topology.state() == topology::State::preparing && has_moving_key(*session.blocked_in, topology);
  for (size_t i = 0; i < session.calls.size(); ++i) {
    const Call& call = *session.calls[i];
    if (call.finished || call.opened_as > last_position) continue;
    if (call.reach.data && (call.reach.only == nullptr || sources.contains(call.reach.only))) return true;
  }
  return false;
}

/// The shard does the unblocking, so that a reply which races with it is delivered. The command then follows its key.
Task<> interrupt(Context& context, const std::vector<uint64_t>& clients) {
  shard::Batch batch(context.loop);
  std::vector<uint64_t> asked_for;
  for (const uint64_t id : clients) {
    for (shard::Lane* lane : context.sessions.at(id)->blocked_on) {
      if (!lane->is_ready()) continue;
      batch.unblock(*lane, "ERROR");
      asked_for.push_back(id);
    }
  }
  co_await batch.all();
  for (size_t i = 0; i < batch.size(); ++i) {
    const auto found = context.sessions.find(asked_for[i]);
    if (!batch[i].is_error() || found == context.sessions.end()) continue;
    for (shard::Lane* lane : found->second->blocked_on)
      lane->close("did not end a blocked command for a change of the ring");
  }
}

}  // namespace

void adopt(Context& context, shard::Layout layout, std::shared_ptr<reshard::Pass> pass) {
  context.pools.adopt(std::move(layout));
  if (context.hot) context.hot->reset();
  context.hub->follow_shards();
  context.mover = pass ? std::make_shared<reshard::Mover>(context.pools, std::move(pass)) : nullptr;
  context.arrived = {};

  const topology::Topology& topology = context.pools.topology();
  const auto moves = [&topology](const std::string& key) { return topology.path(key).moves(); };
  for (const auto& [id, session] : context.sessions) {
    if (session->written.any()) session->written.set();
    Watch& watch = session->watch;
    if (topology.state() == topology::State::preparing && std::any_of(watch.keys.begin(), watch.keys.end(), moves))
      watch.moved = true;
  }
}

void retire_leavers(Context& context) {
  context.pools.retire();
  context.hub->follow_shards();
}

Task<> finish_earlier_requests(Context& context, bool any_key) {
  const uint64_t last_position = context.last_position;
  const std::shared_ptr<void> hold = context.pools.hold();
  std::set<const shard::Pool*> sources;
  const std::vector<shard::Pool*> pools = context.pools.all_with_leavers();
  for (size_t shard = 0; shard < pools.size(); ++shard) {
    if (any_key) pools[shard]->close_lanes("was in use under a ring that has been changed since; try again");
    if (any_key || shard >= context.pools.size() || context.pools.topology().is_source(shard))
      sources.insert(pools[shard]);
  }
  // Subscriptions must stand on a new shard before a key's events can come from there.
  if (!any_key) co_await context.hub->confirm_newest();

  net::Event timer(context.loop);
  while (true) {
    std::vector<uint64_t> clients;
    for (const auto& [id, session] : context.sessions) {
      if (is_in_the_way(*session, last_position, sources)) clients.push_back(id);
    }
    if (clients.empty()) co_return;
    co_await interrupt(context, clients);
    co_await timer.within(net::Time(1)).wait();
  }
}

}  // namespace treering::route
