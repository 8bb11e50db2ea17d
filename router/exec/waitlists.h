#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "exec/blocked.h"
#include "exec/pop.h"

namespace treering::exec {

/// One worker's pops that wait in the router, in a *waitlist* for each key, oldest first. It says whose *turn* it is to
/// try a key, and never takes an element itself.
///
/// A *look* is TYPE on a connection with CLIENT TRACKING on. It says whether the key holds anything, and has the shard
/// *report* the key's next change, once. A report, or a look that finds something, gives one client a turn. When that
/// turn ends, the key is looked at again. So a push wakes one client of each worker, however many wait. While turns
/// keep succeeding, more are given at once.
///
/// A stream exists whether or not a consumer group has read it all. So each group has a waitlist of its own, and every
/// look is followed by a turn.
///
/// Redis reports neither SWAPDB nor changes to groups, so each key is also looked at once a second. A key that cannot
/// be looked at is *polled*: its first client gets a turn every 50 ms, as long as the shard is up.
class Waitlists {
  class List;

 public:
  /// A client's places in the waitlists of its keys. It must be made in the same step in which the client gives up its
  /// first round's reach, since a ring change could otherwise move the keys unnoticed.
  class Ticket {
   public:
    Ticket(Waitlists& lists, const Request& request, const Pop& pop, Standby& standby);
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;
    /// Hands its turns on.
    ~Ticket();

    /// The client has found nothing, and is free for another turn.
    void rest();
    bool has_turn() const { return !is_free_; }
    /// The indices of the keys to try now, in order: the one of its turn, and any other that no one is free to try.
    std::vector<size_t> claim_keys();

   private:
    friend class List;

    struct Place {
      List* list;
      std::list<std::pair<Ticket*, size_t>>::iterator position;
      bool has_turn = false;
    };

    Standby& standby_;
    std::vector<Place> places_;
    bool is_free_ = false;
    bool has_tried_ = false;
  };

  Waitlists(net::Loop& loop, shard::Pools& pools);
  ~Waitlists();

  /// For each layout that the pools adopt.
  void follow_layout();

 private:
  class Tracker;
  /// The key, its database, the type that is waited for, and the consumer group.
  using Name = std::tuple<std::string, unsigned, std::string_view, std::string>;

  Tracker& tracker(shard::Pool& pool, unsigned db);
  /// The action may remove the list that it is given.
  void for_each_list(const std::function<void(List&)>& action);
  void on_report(std::string_view key, unsigned db);
  void look_at_all();
  void poll();

  shard::Pools& pools_;
  net::Timer look_timer_;
  net::Timer poll_timer_;
  std::map<Name, std::unique_ptr<List>> lists_;
  /// After the lists, which are told of the looks that fail as a tracker goes.
  std::map<std::pair<shard::Pool*, unsigned>, std::unique_ptr<Tracker>> trackers_;
};

}  // namespace treering::exec
