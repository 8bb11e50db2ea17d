#pragma once

#include <array>
#include <memory>

#include "pubsub/audience.h"
#include "session/broadcaster.h"
#include "session/workers.h"
#include "shard/pools.h"

namespace treering::pubsub {

class Circuit;

/// One worker's subscriptions, in a few circuits. A shard cuts a connection that has too much output, as after one huge
/// message, so clients with different interests use different circuits, and a cut harms only the clients of one. All of
/// a client's subscriptions are in one circuit, which keeps its messages in order.
class Hub {
 public:
  Hub(Workers<Hub>& workers, net::Loop& loop, const shard::Pools& pools, Audience& audience, Broadcaster& broadcaster);
  ~Hub();

  /// For a client's first subscription.
  Circuit& choose(Topic kind, std::string_view name);
  /// In place of a circuit that a shard keeps out: one that has its connections already, or else the same.
  Circuit& replace(Circuit& shut_out);
  /// For a new list of shards.
  void follow_shards();
  /// Returns when the last shard in that list has every subscription, and the messages so far have come from the shards
  /// that have left it.
  Task<> confirm_newest();
  /// Returns when a shard's server, known by its run id, has every subscription of every worker. Otherwise it returns
  /// an error.
  Task<std::string> restore_on(const shard::Shard& shard, std::string run_id);

  /// How many clients it has closed, since they may have missed a message.
  uint64_t closed_subscribers() const;

 private:
  const Workers<Hub>& workers_;
  net::Loop& loop_;
  std::array<std::unique_ptr<Circuit>, 4> circuits_;
};

}  // namespace treering::pubsub
