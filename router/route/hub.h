#pragma once

#include <array>
#include <memory>
#include <unordered_map>
#include <unordered_set>

#include "base/text.h"
#include "route/context.h"
#include "shard/batch.h"

namespace treering::route {

/// "subscribe", "punsubscribe" and the like.
std::string subscription_verb(Topic kind, bool subscribing);

/// One worker's subscriptions. Each is held on every shard, over one connection to each, since a script, a transaction
/// or a keyspace event can publish on any. They are made again when a connection is lost.
class Hub {
 public:
  explicit Hub(Context& context);
  ~Hub();

  /// Keeps a subscription on the shards until `let_go`. The batch gets the confirmations of those that are up.
  void hold(Topic kind, const std::string& name, shard::Batch& batch);
  void let_go(Topic kind, const std::string& name);
  /// Starts and stops the delivery of a subscription that is held.
  void attach(Topic kind, const std::string& name, Session& session);
  void detach(Topic kind, const std::string& name, Session& session);
  /// When the batch is answered, every message that was published before this has been delivered.
  void catch_up(shard::Batch& batch);
  /// For a new list of shards.
  void follow_shards();
  /// Returns when the last shard in that list has every subscription.
  Task<> confirm_newest();

 private:
  class Line;
  struct Subscription {
    size_t holds = 0;
    std::unordered_set<Session*> sessions;
  };
  using Subscriptions = std::unordered_map<std::string, Subscription, TextHash, std::equal_to<>>;

  Subscriptions& subscriptions(Topic kind) { return subscriptions_[static_cast<size_t>(kind)]; }
  bool is_internal(std::string_view channel, std::string_view message) const;
  void deliver(Topic kind, resp::Value push);

  Context& context_;
  const std::string reserved_db_mark_;
  std::array<Subscriptions, 3> subscriptions_;
  bool in_use_ = false;
  std::vector<std::unique_ptr<Line>> lines_;
};

}  // namespace treering::route
