#pragma once

#include <memory>

#include "net/loop.h"
#include "shard/greeting.h"

namespace treering::shard {

/// Decides whether a new connection may carry requests. It writes the greeting and takes its replies. In a fleet, a
/// shard with no epoch mark of its own cannot tell whether this router is behind, so the fleet is then asked as well.
/// If the router is not in the shard's roster, it enters first.
/// Destroying the handshake cancels it, which its handler may do from either callback.
class Handshake {
 public:
  class Handler {
   public:
    virtual void on_accepted() = 0;
    virtual void on_refused(const Greeting::Refusal& refusal) = 0;

   protected:
    ~Handler() = default;
  };

  Handshake(net::Loop& loop, const Settings& settings, Mode mode, Shard& shard, Handler& handler, net::Outbox& out);
  Handshake(const Handshake&) = delete;
  Handshake& operator=(const Handshake&) = delete;
  ~Handshake() = default;

  /// A bare lane with no password has no greeting, and awaits none from the start.
  bool awaits_reply() const { return !greeting_.done(); }
  void take(resp::Value reply);
  /// Once no reply is awaited: calls `on_accepted`, now or when those others agree. It may be called again.
  void conclude();

  /// What the replies have told.
  const Greeting& greeting() const { return greeting_; }
  /// How long they took.
  net::Time round_trip() const { return round_trip_; }

 private:
  void ask_fleet();
  void ask_doorman();
  void take_verdict(bool& is_settled, const Greeting::Refusal& refusal);

  net::Loop& loop_;
  const Settings& settings_;
  Shard& shard_;
  Handler& handler_;
  Greeting greeting_;
  const net::Time began_at_;
  net::Time round_trip_{};
  bool is_confirmed_ = false;
  bool has_entered_ = false;
  std::shared_ptr<Handshake*> asker_;  ///< set while a question is open, whose answer may outlive this
};

}  // namespace treering::shard
