#pragma once

#include <memory>
#include <set>
#include <vector>

#include "exec/blocked.h"
#include "session/sessions.h"

namespace treering::reshard {

/// Waits until none of one worker's requests from before the present layout can still reach a key that moves.
///
/// It waits only for calls that touch data on a shard which keys leave. A command that is blocked on such a key could
/// wait for ever, so it is unblocked, and then sends itself again through the gate.
class Barrier {
 public:
  /// Call it as soon as the pools have the layout. With `any_key`, the router has missed a change, so it is too late to
  /// finish the requests that are under way, and they are failed.
  Barrier(net::Loop& loop, shard::Pools& pools, const Sessions& sessions, const exec::BlockedClients& blocked,
          bool any_key);

  Task<> wait();

 private:
  bool is_in_the_way(const Call& call) const;
  bool is_in_the_way(const exec::Blocked& blocked) const;
  Task<> interrupt(const std::vector<uint64_t>& clients);

  net::Loop& loop_;
  const shard::Pools& pools_;
  const shard::Pools::Hold hold_;
  const Sessions& sessions_;
  const exec::BlockedClients& blocked_;
  const uint64_t last_number_;  ///< of the calls from before
  std::set<const shard::Pool*> sources_;
};

}  // namespace treering::reshard
