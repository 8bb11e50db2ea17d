#include "reshard/gate/barrier.h"

#include <algorithm>

namespace treering::reshard {

Barrier::Barrier(net::Loop& loop, shard::Pools& pools, const Sessions& sessions, const exec::BlockedClients& blocked,
                 bool any_key)
    : loop_(loop),
      pools_(pools),
      hold_(pools.hold()),
      sessions_(sessions),
      blocked_(blocked),
      last_number_(sessions.stock.last_number) {
  const std::vector<shard::Pool*> all = pools.all_with_leavers();
  for (size_t shard = 0; shard < all.size(); ++shard) {
    if (any_key) all[shard]->close_lanes("was in use under a ring that has been changed since; try again");
    if (any_key || shard >= pools.size() || pools.topology().is_source(shard)) sources_.insert(all[shard]);
  }
}

Task<> Barrier::wait() {
  // A shard does not tell when a command has arrived and blocked, so an unblocking that comes too early is tried again.
  constexpr net::Time between_unblockings{1};
  const auto changed = std::make_shared<net::Event>(loop_);
  while (true) {
    bool must_wait = false;
    std::vector<uint64_t> to_interrupt;
    for (const auto& [id, session] : sessions_) {
      if (session->is(Condition::blocked)) {
        if (is_in_the_way(*blocked_.find(id))) to_interrupt.push_back(id);
        continue;
      }
      for (size_t i = 0; i < session->calls.size(); ++i) {
        if (!is_in_the_way(session->calls[i])) continue;
        session->calls[i].watch(changed);
        must_wait = true;
      }
    }
    if (!to_interrupt.empty()) {
      co_await interrupt(to_interrupt);
      changed->within(between_unblockings);
    } else if (!must_wait) {
      co_return;
    }
    co_await changed->wait();
  }
}

bool Barrier::is_in_the_way(const Call& call) const {
  const Reach reach = call.reach();
  return !call.is_finished() && call.number() <= last_number_ && reach.data &&
         (reach.only == nullptr || sources_.contains(reach.only));
}

bool Barrier::is_in_the_way(const exec::Blocked& blocked) const {
  // One that waits in the router is admitted again before it touches a key.
  if (blocked.lanes().empty()) return false;
  const topology::Topology& topology = pools_.topology();
  const Request& request = blocked.request();
  const auto moves = [&](uint32_t at) { return topology.path(request.command[at]).moves(); };
  return topology.state() == topology::State::preparing && std::ranges::any_of(request.plan.keys, moves);
}

Task<> Barrier::interrupt(const std::vector<uint64_t>& clients) {
  shard::Batch batch(loop_);
  std::vector<uint64_t> asked_for;
  for (const uint64_t id : clients) {
    blocked_.find(id)->unblock(batch, "ERROR");
    asked_for.resize(batch.size(), id);
  }
  co_await batch.all();
  for (size_t i = 0; i < batch.size(); ++i) {
    exec::Blocked* blocked = blocked_.find(asked_for[i]);
    if (batch[i].is_error() && blocked != nullptr)
      blocked->close("did not end a blocked command for a change of the ring");
  }
}

}  // namespace treering::reshard
