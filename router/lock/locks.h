// How a command or a transaction is made atomic across shards
//
// Ordinary commands go to the shards as they are, so the shards cannot enforce a lock. The routers do, and each shard
// puts their messages in one order and keeps what must outlive a router.
//
// The roster. Each router enters itself in a hash on every shard, listens on a channel there, and reads the locks that
// are held, before any of its connections carries a request (`Seat`). A connection names itself and then reads the
// roster, in its greeting. A roster that may be incomplete has no stamp, and is rebuilt from CLIENT LIST.
//
// Locking. A transaction visits its shards in the order of their names. On each it *votes*, in one MULTI: it stores its
// lock, publishes it, and reads the roster. A vote never fails for a conflict. Every worker of every router has the
// locks in the shard's order (`Line`), so it knows which wait for which. A worker holds back new commands on the keys,
// and lets those finish that it has admitted (`Drain`); then its router acknowledges. The lock is granted when every
// router of that roster has, and no conflicting lock is ahead. An admitted command never waits for a lock, and one that
// is held back takes its places in the same order of shards, so there is no deadlock.
//
// Committing (txn/agreement.h). If several shards are written, each but the first has its commands stored as an
// *intent*. The first shard runs its own commands and stores a *commit record*, in one MULTI. The others then run
// theirs and delete their intents. Each releases its lock in the same MULTI, and the record is deleted last.
//
// The fence. An owner sends a shard's commands only on the connection that carried its vote there. So once that
// connection is closed, nothing more of the transaction can arrive, however late the owner or the network is.
//
// Recovery (recovery.h). A router that holds an old lock, or is slow to acknowledge, is pinged. If it has no
// connections, or stays silent, it is *expelled*: marked as leaving, disconnected, and removed. Any router then
// disconnects it from the transaction's first shard too, and reads the commit record there. With one it applies the
// intent, and without one it drops it. The first shard is voted before any other, so a vote cannot follow that fence.
// A router that lives recovers its own locks, with the late-write guard for a fence.
//
// Hot copies. A lock that writes ends the keys' leases, on every router, before it is acknowledged. A router uses no
// copies of a shard's keys unless it has heard from the shard more lately than it could have been expelled.
#pragma once

#include <unordered_map>

#include "lock/board.h"
#include "lock/drain.h"
#include "session/request.h"

namespace treering::lock {

/// What a command or a transaction does on each shard, by the shard's position in the present topology.
using Scopes = std::map<uint32_t, Scope>;

/// Where one worker's requests meet the locks.
class Locks final : private shard::Doorman, private net::Deferred {
 public:
  /// Whether a command that runs a script may touch keys that it does not declare.
  using ScriptReach = std::function<bool(const command::Spec&, const resp::Command&)>;

  /// `timeout` is the setting of that name, which a reload can change.
  Locks(Shared& router, net::Loop& own_loop, shard::Pools& pools, Sessions& sessions,
        const exec::BlockedClients& blocked, const net::Time& timeout, ScriptReach may_reach_further);
  virtual ~Locks();

  /// From now on, the worker's connections wait for the router's roster.
  void heed_roster() { pools_.set_doorman(*this); }

  /// Whether the command may go now. If not, it is offered again when its keys are free, or gets an error.
  bool admits(const Request& request) { return held_ == 0 || admits_among_locks(request); }
  /// For a command that was prepared, once it is taken: its turn is not the next one's.
  void end_turn(const Session& session);
  /// For a flow whose call has no reach. Returns nothing when its command may go in this turn, or else its error.
  Task<std::string> await_turn(const Request& request);
  Scopes scopes_of(const Request& request) const;
  /// Whether a command that is planned so may touch keys of its shard that it does not name.
  bool reaches_further(const command::Spec& spec, const resp::Command& command) const;

  /// Returns when the board's membership is recent enough to begin a transaction by, or with an error. With `anew`, the
  /// roster is checked in any case.
  Task<std::string> check_roster(const shard::Shard& shard, net::Time deadline, bool anew);

  Board& board(const shard::Shard* shard) { return *shared_board(shard); }
  const std::shared_ptr<Board>& shared_board(const shard::Shard* shard);
  /// For a shard that has left the ring.
  void forget(const shard::Shard* shard);
  /// Ends every wait, for a router that stops at once.
  void shut();

  net::Time deadline() const { return loop.now() + timeout_; }
  /// For a transaction, unique among all routers.
  std::string new_id() { return id_prefix_ + std::to_string(++ids_); }
  bool is_shut() const { return is_shut_; }

  Shared& shared;
  net::Loop& loop;

 private:
  /// A command's places in line.
  struct Pass;

  bool lets_in(const shard::Shard& shard, std::string_view entry, std::string_view run_id) override;
  void enter(const shard::Shard& shard, std::string run_id, std::function<void(const std::string&)> done) override;
  void renew(const shard::Shard& shard, std::string run_id, std::function<void(const std::string&)> done);
  void run_deferred() override;

  bool admits_among_locks(const Request& request);
  Pass* pass_of(const Session& session) const;
  bool meets_lock(const Request& request);
  Task<std::string> take_pass(const Request& request, uint64_t client);
  /// False if it has stood still for a while, or the deadline has passed.
  Task<bool> await_locks_ahead(Pass& pass, const Line::Place& place, net::Time until, net::Time patience) const;
  void add_uses(const command::Spec& spec, const resp::Command& command, std::span<const uint32_t> keys, Scopes& scopes,
                Use& without_keys) const;

  shard::Pools& pools_;
  const net::Time& timeout_;
  const ScriptReach may_reach_further_;
  const std::string id_prefix_;
  uint64_t ids_ = 0;
  size_t held_ = 0;
  bool is_shut_ = false;
  Drain drain_;
  std::unordered_map<const shard::Shard*, std::shared_ptr<Board>> boards_;
  /// Those whose turn has come. They last only until their clients have been served in this turn of the loop.
  std::vector<std::unique_ptr<Pass>> granted_;
  std::vector<std::unique_ptr<Pass>> expiring_;
};

/// For a command that has waited in vain. Nothing of it has run.
std::string locked_error(const shard::Shard& shard);

}  // namespace treering::lock
