#pragma once

#include <deque>
#include <map>

#include "reshard/phases/follower.h"

namespace treering::reshard {

struct Progress {
  uint64_t moved;
  uint64_t total;
  uint64_t conflicts;
  double keys_per_second;
  std::string paused;
};

/// Knows how far the present change has come. The driver adds up what the routers have moved, and the
/// others take its word.
class Meter {
 public:
  Meter(net::Loop& loop, const Follower& follower, coord::Coordinator& coordinator);

  /// For the driver to set: why it waits, or nothing.
  std::string paused;

  Progress read(const topology::Change& change);
  coord::Counts counts(const topology::Change& change) const;

  // For the driver.

  /// Asks the other routers for their counts. Does not throw.
  Task<> collect();
  /// Tells the other routers of a shard that is cleared or of a pause at once, and of the counts now and then.
  void publish();

 private:
  /// Null if this router drives, or none does.
  const coord::Lead* other_driver(const topology::Change& change) const;

  net::Loop& loop_;
  const Follower& follower_;
  coord::Coordinator& coordinator_;
  uint64_t sampled_change_ = 0;
  std::deque<std::pair<net::Time, uint64_t>> samples_;  ///< of the keys moved
  std::map<std::string, coord::Member> others_;         ///< also those that have left during the change
  net::Time counts_due_at_{};
};

}  // namespace treering::reshard
