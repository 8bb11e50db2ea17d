#pragma once

#include <map>
#include <memory>
#include <set>

#include "base/latch.h"
#include "lock/line.h"
#include "lock/seat.h"
#include "net/timer.h"

namespace treering::lock {

class Drain;

/// One worker's knowledge of one shard's locks, which the router's seat there keeps up to date.
class Board {
 public:
  /// A transaction of this worker that waits for its lock here.
  struct Request {
    net::Event& changed;
    std::set<std::string, std::less<>> ready = {};  ///< the routers that have acknowledged, or have been expelled
    bool is_void = false;                           ///< notices may have been missed, or the lock is gone
  };

  /// `locks` counts the locks on all of the worker's boards.
  Board(const shard::Shard* shard, Drain& drain, size_t& locks) : shard_(shard), drain_(drain), locks_(locks) {}
  Board(const Board&) = delete;
  Board& operator=(const Board&) = delete;
  ~Board() = default;

  // News from the seat.

  /// `has_room` is kept until no earlier command of this worker can touch the keys.
  void add(const std::shared_ptr<const Lock>& lock, Latch has_room);
  void remove(const std::string& id);
  void take_ack(std::string_view id, const std::string& router);
  void excuse(const std::string& router);
  void take(const Membership& membership);
  void lose_touch();
  /// The router was not in the roster, so transactions have not waited for its calls. No connection is let in until
  /// those have failed that are on keys which are locked now, or that may have read other shards before a transaction.
  void bar_unguarded_calls();
  /// For good.
  void close();

  const Membership& membership() const { return membership_; }
  bool is_in_touch() const { return is_in_touch_; }
  bool is_barred() const { return !bar_.expired(); }

  /// From before the vote is sent, until the transaction waits no more.
  void expect(const std::string& id, Request& request) { requests_[id] = &request; }
  void stop_expecting(const std::string& id) { requests_.erase(id); }
  bool has(const std::string& id) const { return held_.contains(id); }
  /// For a lock that it has.
  bool is_behind_another(const std::string& id) const { return held_.at(id)->place.is_behind(Line::Kind::lock); }

  Line line;
  bool is_renewing = false;

 private:
  struct Held {
    Held(Board& board, std::shared_ptr<const Lock> of, Latch latch);

    const std::shared_ptr<const Lock> lock;
    Latch has_room;
    Line::Place place;
  };

  void advance(Held& held);

  const shard::Shard* const shard_;
  Drain& drain_;
  size_t& locks_;
  Membership membership_;
  bool is_in_touch_ = false;
  uint64_t last_call_in_touch_ = 0;  ///< by `Call::number`
  std::weak_ptr<const bool> bar_;
  std::map<std::string, Request*, std::less<>> requests_;
  std::map<std::string, std::unique_ptr<Held>, std::less<>> held_;
};

}  // namespace treering::lock
