#pragma once

#include <optional>
#include <set>
#include <string>

#include "route/session.h"

namespace treering::route {

class Circuit;

/// "subscribe", "punsubscribe" and the like.
std::string subscription_verb(Topic kind, bool subscribing);

/// A circuit's connection to one shard. When that is lost, it connects and subscribes again, and closes the clients
/// that may have missed a message meanwhile: a server that has lived on may have published, and a dead one has not.
///
/// Each command names one topic, so that its confirmation counts as its one reply.
class Line final : private shard::Lane::Observer, private shard::Waiter {
 public:
  Line(Circuit& circuit, shard::Pool& pool);
  ~Line();

  const shard::Shard& shard() const { return shard_; }
  /// Whether the server has confirmed all that the circuit held as the connection opened.
  bool is_subscribed() const { return lane.is_ready() && unconfirmed_ == 0; }
  bool is_subscribed_on(std::string_view run_id) const { return is_subscribed() && run_id_ == run_id; }
  void unsubscribe(Topic kind, const std::string& name);
  /// Tells the publishers of all workers whether clients depend on this line, and where it is subscribed.
  void announce();

 private:
  using Name = std::pair<Topic, std::string>;
  enum Tag : uint32_t { subscribing, unsubscribing };

  void on_ready() override;
  bool on_push(resp::Value push) override;
  void on_closed() override;
  void on_reply(uint32_t tag, std::string_view frame) override;
  void on_failure(uint32_t, const shard::Failure&) override {}

  void ask(Tag tag, Topic kind, const std::string& name);
  void judge_gap();
  void retry();
  void forget_gap();

  Circuit& circuit_;
  shard::Shard& shard_;
  net::Timer retry_;
  net::Time pause_{};  ///< none at first: messages are lost until this is back, or the shard is known to be down
  std::optional<std::string> run_id_;     ///< of the server that it last reached
  bool in_gap_ = false;                   ///< the connection was lost or refused while there were subscriptions
  std::optional<net::Time> shut_out_at_;  ///< since when the shard has been up during that gap
  size_t unconfirmed_ = 0;
  Queue<Name> asked_;
  std::set<Name> unwanted_;  ///< that the server was too busy to give up

 public:
  shard::Lane lane;
};

}  // namespace treering::route
