#pragma once

#include <array>
#include <memory>
#include <unordered_map>
#include <unordered_set>

#include "base/text.h"
#include "route/context.h"
#include "shard/batch.h"

namespace treering::route {

class Line;

/// The subscriptions of some of a worker's clients. Each is held on every shard, over one Line to each, since a script,
/// a transaction or a keyspace event can publish on any.
class Circuit {
 public:
  explicit Circuit(Context& context);
  ~Circuit();

  /// Keeps a subscription on the shards until `let_go`. The batch gets the confirmations of those that are up.
  void hold(Topic kind, const std::string& name, shard::Batch& batch);
  void let_go(Topic kind, const std::string& name);
  /// A shard that comes back can refuse a subscription that is held. This is its error, if that happened after
  /// `refusals` returned `since`.
  std::string_view refusal(Topic kind, const std::string& name, uint64_t since);
  uint64_t refusals() const { return refusals_; }
  /// Starts and stops the delivery of a subscription that is held.
  void attach(Topic kind, const std::string& name, Session& session);
  void detach(Topic kind, const std::string& name, Session& session);
  /// When the batch is answered, every message that was published before this has been delivered.
  void catch_up(shard::Batch& batch);

  bool has(Topic kind, std::string_view name) { return subscriptions(kind).contains(name); }
  size_t size() const { return subscriptions_[0].size() + subscriptions_[1].size() + subscriptions_[2].size(); }

  // See Hub.
  void follow_shards();
  Task<> confirm_newest();
  Task<std::string> restore_on(const shard::Shard& shard, std::string run_id);

 private:
  friend class Line;
  struct Subscription {
    size_t holds = 0;
    std::unordered_set<Session*> sessions;
    uint64_t refused_as = 0;
    std::string refusal;
  };
  using Subscriptions = std::unordered_map<std::string, Subscription, TextHash, std::equal_to<>>;

  Subscriptions& subscriptions(Topic kind) { return subscriptions_[static_cast<size_t>(kind)]; }
  bool is_internal(std::string_view channel, std::string_view message) const;
  void deliver(Topic kind, resp::Value push);
  void refused(const shard::Shard& shard, Topic kind, const std::string& name, resp::Value error);
  /// Closes the clients that have a subscription whose name starts with `prefix`.
  void close_subscribers(std::string_view prefix, const shard::Shard& shard, std::string_view why);
  void close(const std::unordered_set<Session*>& sessions, const shard::Shard& shard, std::string_view why);

  Context& context_;
  const std::string reserved_db_mark_;
  std::array<Subscriptions, 3> subscriptions_;
  size_t attached_ = 0;
  uint64_t refusals_ = 0;
  std::vector<Session*> receivers_;
  std::vector<std::unique_ptr<Line>> lines_;  ///< none until the first subscription
};

}  // namespace treering::route
