#pragma once

#include <array>
#include <memory>
#include <set>

#include "pubsub/audience.h"
#include "session/broadcaster.h"
#include "session/request.h"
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

  /// Stands for a command that subscribes or unsubscribes, while it waits for the shards.
  ///
  /// Some clients send SUBSCRIBE, and start what will publish without waiting for the reply, as Celery's does. One
  /// Redis has subscribed them by then. So a message waits for a subscription to its channel that the router has
  /// received.
  class Arrival {
   public:
    Arrival(Hub& hub, const Request& request);
    Arrival(const Arrival&) = delete;
    Arrival& operator=(const Arrival&) = delete;
    ~Arrival();

   private:
    Hub& hub_;
    const Request& request_;
  };
  /// Whether such a command, or the input behind it, may name one of the channels. With several workers, only
  /// `await_arrivals` can tell.
  bool may_expect(std::span<const std::string_view> channels) const;
  /// Returns when none does on any worker, or after a second.
  Task<> await_arrivals(std::span<const std::string_view> channels);

  /// How many clients it has closed, since they may have missed a message.
  uint64_t closed_subscribers() const;

 private:
  bool expects(std::span<const std::string_view> channels) const;

  const Workers<Hub>& workers_;
  net::Loop& loop_;
  Audience& audience_;
  std::set<const Request*> arrivals_;
  std::array<std::unique_ptr<Circuit>, 4> circuits_;
};

}  // namespace treering::pubsub
