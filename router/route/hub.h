#pragma once

#include <array>
#include <memory>

#include "route/context.h"

namespace treering::route {

class Circuit;

/// One worker's subscriptions, in a few circuits. A shard cuts a connection that has too much output, as after one huge
/// message, so clients with different interests use different circuits, and a cut harms only the clients of one. All of
/// a client's subscriptions are in one circuit, which keeps its messages in order.
class Hub {
 public:
  explicit Hub(Context& context);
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
  /// Returns when a shard's server, known by its run id, has every subscription. Otherwise it returns an error.
  Task<std::string> restore_on(const shard::Shard& shard, std::string run_id);

 private:
  std::array<std::unique_ptr<Circuit>, 4> circuits_;
};

}  // namespace treering::route
