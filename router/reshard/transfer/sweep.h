#pragma once

#include <deque>
#include <functional>
#include <map>
#include <set>

#include "reshard/transfer/mover.h"
#include "reshard/transfer/scanner.h"

namespace treering::reshard {

/// Finds the keys that one epoch moves, on every source, and moves them. It waits out every obstacle.
class Sweep {
 public:
  /// It gives up soon after `interrupted` turns true. `paused` gets why it waits, or nothing when it does not.
  Sweep(Mover& mover, std::function<bool()> interrupted, std::string& paused);

  /// Returns when each source has been swept from end to end, and has not restarted or failed over since.
  Task<> move_all();
  /// For an abort: settles every key that a destination has.
  Task<> settle_all();

 private:
  enum class Round : uint8_t { grouped_keys, all_keys, settle };
  /// Keys that wait for a batch to fill, by path and database.
  using Backlog = std::map<std::pair<topology::Path, unsigned>, std::deque<std::string>>;

  Task<size_t> go_round(Round round);
  Detached work_through(Round round, std::vector<uint32_t>& shards, size_t& working, net::Event& done);
  Task<> sweep(uint32_t shard, Round round);
  void collect(const Scanner& scanner, uint32_t shard, Round round, Backlog& backlog);
  Task<> deal_with(Backlog& backlog, bool all, Round round);
  Task<bool> finish(uint32_t shard, Round round);
  Task<> wait_for_rate(size_t keys);
  Task<> pause(uint32_t shard, std::string why);
  void resume(uint32_t shard);

  Mover& mover_;
  const topology::Topology& topology_;
  net::Loop& loop_;
  const std::function<bool()> interrupted_;
  std::string& paused_;
  std::map<uint32_t, std::string> obstacles_;
  std::map<uint32_t, std::string> run_ids_;  ///< by shard, of the server that was last scanned to its end
  std::set<uint32_t> swept_;
  size_t found_ = 0;
  size_t batch_keys_ = 256;
  double next_batch_at_ = 0;  ///< milliseconds, under a limit on the rate
};

}  // namespace treering::reshard
