#pragma once

#include <memory>
#include <span>
#include <vector>

#include "shard/pool.h"
#include "topology/topology.h"

namespace treering::shard {

/// A topology, with what the threads know about each of its shards, in the same order.
struct Layout {
  std::shared_ptr<const topology::Topology> topology;
  std::vector<std::shared_ptr<Shard>> shards;
};

/// One thread's way to every shard.
class Pools {
 public:
  Pools(net::Loop& loop, Settings settings, Layout layout);

  const topology::Topology& topology() const { return *layout_.topology; }
  size_t size() const { return current_.size(); }
  Pool& operator[](size_t shard) const { return *current_[shard]; }
  /// A copy, which a flow can keep while it waits.
  std::vector<Pool*> all() const { return current_; }

  /// The pool for a command that any shard can answer, or null when all have been tried. It is the first one whose
  /// shard is settled, so that all threads choose alike.
  Pool* any(std::span<Pool* const> tried = {}) const;
  void shut(std::string_view why);

 private:
  net::Loop& loop_;
  Settings settings_;
  Layout layout_;
  std::vector<std::unique_ptr<Pool>> owned_;
  std::vector<Pool*> current_;
};

}  // namespace treering::shard
