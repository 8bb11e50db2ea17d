#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "base/text.h"
#include "reshard/move_script.h"
#include "reshard/pass.h"
#include "shard/pools.h"

namespace treering::reshard {

/// Moves keys for one epoch, over one thread's connections. Any number of movers can work at once, since each step is
/// one script on the source that first checks the epoch mark. Its functions throw Obstacle.
class Mover {
 public:
  Mover(const shard::Pools& pools, std::shared_ptr<Pass> pass);

  const topology::Topology& topology() const { return *topology_; }
  Pass& pass() const { return *pass_; }
  shard::Pool& pool(size_t shard) const { return *pools_[shard]; }
  /// Keeps those pools.
  const std::shared_ptr<void>& hold() const { return hold_; }

  /// Returns when none of the keys is on the source. Calls for a few keys that overlap in time can share one script.
  Task<> move(topology::Path path, unsigned db, std::span<const std::string_view> keys);
  /// The same, with a script of its own. Returns how many keys were there.
  Task<size_t> move_alone(topology::Path path, unsigned db, std::span<const std::string_view> keys);
  /// For keys that the destination has: takes them off the source, if they are there too.
  Task<size_t> settle(topology::Path path, unsigned db, std::span<const std::string_view> keys);
  /// Returns when no MIGRATE that the source has given up on can still land.
  Task<> unstall(uint32_t source);

 private:
  struct Clearing {
    bool done = false;
    std::string failure;
  };

  using Way = std::pair<topology::Path, unsigned>;  ///< with the database

  /// A call for a few keys, which waits to go with others.
  struct Demand {
    std::span<const std::string_view> keys;
    net::Event done;
    bool arrived = false;
    std::string failure{};
  };

  Detached carry(Way way);
  Task<MoveResult> call(topology::Path path, unsigned db, std::span<const std::string_view> keys, bool migrate);
  Task<size_t> run(topology::Path path, unsigned db, std::span<const std::string_view> keys, bool migrate);
  std::string script_call(topology::Path path, unsigned db, std::span<const std::string_view> keys, bool migrate);
  void count_moved(uint32_t source, const MoveResult& result);
  Task<> report_conflicts(topology::Path path, unsigned db, std::vector<Conflict> conflicts);
  Task<> clear_stall(uint32_t source, std::string stall);

  const std::shared_ptr<const topology::Topology> topology_;
  const std::shared_ptr<Pass> pass_;
  const std::shared_ptr<void> hold_;
  const std::vector<shard::Pool*> pools_;
  const shard::Settings& settings_;
  net::Loop& loop_;
  unsigned timeouts_ = 0;  ///< in a row
  const std::string token_ = random_hex(8);
  uint64_t calls_ = 0;
  std::map<Way, std::vector<Demand*>> waiting_;    ///< has a way while demands are being carried on it
  std::vector<std::weak_ptr<Clearing>> clearing_;  ///< by source
};

}  // namespace treering::reshard
