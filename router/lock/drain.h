#pragma once

#include "exec/blocked.h"
#include "lock/lock.h"
#include "session/sessions.h"

namespace treering::lock {

/// Waits for those of one worker's calls that were admitted before a lock, and may touch its keys.
///
/// A call counts whole, until its reply is known: a split command has parts on other shards, and a read from a copy may
/// be made again. A command that is blocked on a shard could wait for ever. It counts only until the shard shows it
/// blocked, since from then on only a write to its keys can wake it, and those wait for the lock.
class Drain final : private net::Deferred {
 public:
  Drain(net::Loop& loop, Sessions& sessions, const exec::BlockedClients& blocked)
      : loop_(loop), sessions_(sessions), blocked_(blocked) {}
  virtual ~Drain() = default;

  /// Keeps `done` until then. The calls are looked at once in each turn of the loop, for all the locks of that turn.
  void await(const shard::Shard* shard, std::shared_ptr<const Lock> lock, Latch done);
  void look_now();
  /// The same for the calls on several keys that may have begun before the router was expelled from another shard:
  /// those up to a number, and those that are old enough.
  void await_old_calls(const shard::Shard* shard, uint64_t last_number, const Latch& done);
  uint64_t last_call() const { return sessions_.stock.last_number; }

 private:
  struct Wanted {
    const shard::Shard* shard;
    std::shared_ptr<const Lock> lock;
    Latch done;
  };

  void run_deferred() override { look_now(); }
  void await_call(Call& call, const Wanted& wanted);
  Detached await_parking(Call& call, Wanted wanted);

  net::Loop& loop_;
  Sessions& sessions_;
  const exec::BlockedClients& blocked_;
  std::vector<Wanted> wanted_;
  std::vector<std::pair<uint64_t, const Wanted*>> by_place_;  ///< reused in each turn
};

}  // namespace treering::lock
