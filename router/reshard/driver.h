#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "reshard/mover.h"
#include "reshard/proposal.h"
#include "reshard/survey.h"
#include "topology/store.h"

namespace treering::reshard {

/// The rest of the router, as a change needs it.
class Host {
 public:
  /// Returns when every worker routes by the layout. `pass` is null if that is stable.
  virtual Task<> adopt(shard::Layout layout, std::shared_ptr<Pass> pass) = 0;
  /// Returns when no request from before the present layout can still reach a key that moves.
  virtual Task<> finish_earlier_requests() = 0;
  /// The commands that load the scripts that the router knows.
  virtual std::vector<std::string> script_loads() const = 0;

 protected:
  ~Host() = default;
};

/// Takes a change through its phases, and goes on with one that a crash cut short. It runs on the accepting thread,
/// with connections of its own. Each phase is stored before it takes effect.
class Driver {
 public:
  /// With no store, every change is refused.
  Driver(net::Loop& loop, const shard::Settings& settings, shard::Layout layout, topology::Store* store, Host& host);

  /// For the workers to start with.
  std::shared_ptr<Pass> pass() const { return pass_; }
  void start();
  /// Leaves a change where it is, for the next run.
  void stop(std::function<void()> done);

  struct Accepted {
    uint64_t id = 0;
    std::vector<config::Shard> shards;  ///< with `amounts`, for a dry run
    Amounts amounts;
  };
  /// These throw an Obstacle, with nothing changed.
  void check_can_change() const;
  Task<Accepted> change(Proposal proposal);
  Task<uint64_t> abort();

  const topology::Record& record() const { return record_; }
  const topology::Topology& topology() const { return pools_.topology(); }
  /// The one that every worker has reached.
  const topology::Topology& in_force() const { return *in_force_; }
  const shard::Layout& layout() const { return pools_.layout(); }
  struct Progress {
    uint64_t moved;
    uint64_t total;
    uint64_t conflicts;
    double keys_per_second;
    std::string paused;
  };
  Progress progress();

 private:
  /// Counts a coroutine that `stop` must wait for.
  std::shared_ptr<void> busy();
  Detached drive();
  Task<> prepare();
  Task<> move();
  Task<> advance(topology::State state, unsigned from_stage, unsigned to_stage);
  Task<> finish();
  Task<> commit(topology::Record next, const topology::Topology* planned = nullptr);
  Task<> mark_shards(uint64_t epoch, bool every_one);
  Task<> equip_newcomer();
  Task<> settle_doubts();
  bool must_turn_back() const { return record_.change->aborting && !record_.change->goes_back(); }

  net::Loop& loop_;
  shard::Pools pools_;
  topology::Store* store_;
  Host& host_;
  topology::Record record_;
  std::shared_ptr<const topology::Topology> in_force_;
  Tally tally_;
  std::shared_ptr<Pass> pass_;
  bool checking_ = false;
  bool driving_ = false;
  bool stopping_ = false;
  size_t busy_ = 0;
  std::function<void()> stopped_;
  std::string paused_;
  net::Time began_at_;
  std::deque<std::pair<net::Time, uint64_t>> samples_;  ///< of the keys moved
};

}  // namespace treering::reshard
