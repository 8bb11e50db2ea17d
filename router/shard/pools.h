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
  Shard::Clock clock = net::Loop::clock;  ///< for the shards that `next` adds

  /// Keeps what is known about the shards that stay.
  Layout next(std::shared_ptr<const topology::Topology> later) const;
};

/// One thread's way to every shard. A position among the shards holds only until the thread next waits, since the
/// layout may then change. So does a reference to a pool or to one of its shared lanes, unless it is taken under a
/// `hold`.
///
/// A pool's lifetime is counted. This owns it until its shard is retired; after that it lasts for as long as there is a
/// hold from before then, or a lane that was borrowed from it or made on it.
class Pools final : private net::Deferred {
  struct Era;

 public:
  Pools(net::Loop& loop, Settings settings, Layout layout);

  const Layout& layout() const { return layout_; }
  const topology::Topology& topology() const { return *layout_.topology; }
  const Settings& settings() const { return settings_; }
  size_t size() const { return current_.size(); }
  Pool& operator[](size_t shard) const { return *current_[shard]; }
  /// A copy, which a flow can keep while it waits.
  std::vector<Pool*> all() const { return current_; }
  /// With the shards that have left the ring and are not retired yet, at the end.
  std::vector<Pool*> all_with_leavers() const;

  /// The pool for a command that any shard can answer, or null when all have been tried. It is the first one whose
  /// shard is settled, so that all threads choose alike.
  Pool* any(std::span<Pool* const> tried = {}) const;

  /// While a copy of this lives, so does every present and later pool, with its shared lanes. So whatever may wait for
  /// ever must keep a Borrowed instead, which keeps one pool alone. Only for the pools' own thread.
  using Hold = std::shared_ptr<Era>;
  Hold hold() const { return era_; }

  /// Requests that are under way to a shard which leaves go on until `retire`.
  void adopt(Layout layout);
  /// Fails those requests, and lets go of the pools before the loop next waits.
  void retire();
  /// Before any connection is opened.
  void set_doorman(Doorman& doorman) { settings_.doorman = &doorman; }
  void close_spares() const;
  void shut(std::string_view why);

 private:
  /// The time between two retirements. It owns the pools that left at its end, and the eras after it.
  struct Era {
    std::vector<std::shared_ptr<Pool>> retired;
    std::shared_ptr<Era> next;
  };

  void run_deferred() override;

  net::Loop& loop_;
  Settings settings_;
  Layout layout_;
  std::vector<std::shared_ptr<Pool>> owned_;
  std::shared_ptr<Era> era_ = std::make_shared<Era>();
  std::vector<Pool*> current_;
  std::vector<Pool*> leavers_;
  std::vector<Pool*> retiring_;  ///< shut, and still owned
  std::string shut_because_;
};

}  // namespace treering::shard
