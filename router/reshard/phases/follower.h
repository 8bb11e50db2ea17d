#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "base/running.h"
#include "coord/coordinator.h"
#include "reshard/transfer/mover.h"

namespace treering::reshard {

/// The rest of the router, as a change needs it.
class Host {
 public:
  /// Returns when every worker routes by the layout. `pass` is null if that is stable.
  virtual Task<> adopt(shard::Layout layout, std::shared_ptr<Pass> pass) = 0;
  /// Returns when no request from before the present layout can still reach a key that moves. With `any_key`, those
  /// that are under way are failed.
  virtual Task<> finish_earlier_requests(bool any_key) = 0;
  /// The commands that load the scripts that the router knows.
  virtual std::vector<std::string> script_loads() const = 0;

 protected:
  ~Host() = default;
};

/// Brings this router to each record that has been stored, whoever stored it, and acknowledges it when it is there.
/// It runs on the accepting thread, and has that thread's connections to the shards.
class Follower {
 public:
  /// `settings.standing` is kept up to date with how far this router has come.
  Follower(net::Loop& loop, const shard::Settings& settings, shard::Layout layout, coord::Coordinator& coordinator,
           Host& host);

  void start();
  void stop(std::function<void()> done);

  void learn(topology::Record record);
  /// While this topology lives, its rings are not built again for a record.
  void foresee(const std::shared_ptr<const topology::Topology>& planned) { planned_ = planned; }
  /// Takes what the coordinator knows of the driver's progress and of the number of routers.
  void take_news();
  void add_counts(coord::Member& self) const;
  /// These return early if the router stops.
  Task<> until_in_force();
  Task<> until_reached();

  /// The latest that is known.
  const topology::Record& record() const { return record_; }
  /// The one that every worker has.
  const std::shared_ptr<const topology::Topology>& in_force() const { return in_force_; }
  /// Whether the latest record is in force, and nothing from before it can still reach a key that moves.
  bool has_reached() const { return reached_ == record_.epoch; }
  shard::Pools& pools() { return pools_; }
  const shard::Pools& pools() const { return pools_; }
  const std::shared_ptr<Pass>& pass() const { return pass_; }
  const Tally& tally() const { return tally_; }
  /// When this router learned of the present change.
  net::Time began_at() const { return began_at_; }

 private:
  using Confirmation = std::pair<std::string, std::function<void(const std::string&)>>;

  Detached follow();
  Task<> adopt();
  bool has_missed_barrier() const;
  Task<bool> get_ready();
  Task<> await_progress();
  void note_progress();
  Detached confirm(Confirmation confirmation);
  void restore_mark(shard::Pool& pool);

  net::Loop& loop_;
  shard::Pools pools_;
  coord::Coordinator& coordinator_;
  shard::Standing& standing_;
  Host& host_;
  Running running_;
  topology::Record record_;
  std::weak_ptr<const topology::Topology> planned_;
  std::shared_ptr<const topology::Topology> in_force_;
  uint64_t reached_;
  bool following_ = false;
  std::vector<net::Event*> waiting_;

  Tally tally_;
  uint64_t tallied_change_ = 0;
  std::shared_ptr<Pass> pass_;
  net::Time began_at_;
  std::vector<Confirmation> unconfirmed_;
  bool confirming_ = false;
};

}  // namespace treering::reshard
