#pragma once

#include <memory>
#include <string>
#include <unordered_map>
#include <utility>
#include <vector>

#include "pubsub/topic.h"
#include "shard/pool.h"

namespace treering::pubsub {

class Circuit;

/// A line's connection to a server that is no longer the shard's, kept for a moment. Other routers learn of a failover
/// later than this one, and publish there until they do.
///
/// A message is delivered once the server has said, after sending it, that it is still a primary. A replica also sends
/// copies of the new primary's messages, which look the same. So its messages are only counted, and those that the new
/// server has not matched by the end close their subscribers.
class FormerLine final : private shard::Lane::Observer, private shard::Waiter {
 public:
  /// Replies that are due to `line` are dropped.
  FormerLine(Circuit& circuit, std::unique_ptr<shard::Lane> lane, const shard::Waiter& line);

  /// Whether a lane leads to the same server, which has then become the shard's again.
  bool shares_server_with(const shard::Lane& lane) const { return lane_->shares_server_with(lane); }
  /// For each message from the shard's new server.
  void match(Topic kind, resp::Value push);
  void end() { lane_->close("has a new primary"); }

 private:
  struct Balance {
    Topic kind = Topic::channel;
    std::string name;
    int64_t unmatched = 0;
  };

  bool on_push(resp::Value push) override;
  bool on_superseded() override { return true; }
  void on_closed() override;
  void on_reply(uint32_t, std::string_view frame) override;
  void on_failure(uint32_t, const shard::Failure&) override {}

  void ask_role();
  void count(Topic kind, resp::Value push, int64_t step);
  void close_subscribers(Topic kind, std::string_view name);

  Circuit& circuit_;
  const shard::Shard& shard_;
  net::Timer end_;
  std::vector<std::pair<Topic, std::string>> unsettled_;  ///< until the server has told its role
  std::unordered_map<size_t, Balance> balances_;          ///< by a hash of the message
  bool was_replica_ = false;
  std::unique_ptr<shard::Lane> lane_;
};

}  // namespace treering::pubsub
