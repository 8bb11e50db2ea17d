#pragma once

#include "exec/waitlists.h"

namespace treering::exec {

/// Runs the pops whose keys are on several shards: BLPOP, BRPOP, BZPOPMIN, BZPOPMAX, BLMPOP, BZMPOP, LMPOP, ZMPOP,
/// XREADGROUP, BLMOVE and BRPOPLPUSH.
///
/// Such a command cannot block on its shards, since two of them could each give it an element. It waits in the router:
///
///  1. The first *round* tries every key, in order, without blocking (take.h, group_read.h). Any error is the reply.
///  2. If it finds nothing, the call gives up its reach, and the client joins the waitlist of each key (waitlists.h).
///  It
///     now holds no connection, and neither a transaction nor a ring change waits for it.
///  3. When it is given a turn, the call is admitted again, and a further round tries the keys that may have something.
///     If another client was quicker, it goes on waiting, in the same places.
///
/// A round takes no lock. It is one stretch in which the call keeps its reach, so a transaction across shards comes
/// wholly before or after it. A plain push can land between two tries. A move is the exception: it only watches its
/// source here, and the move itself is a transaction.
///
/// An element that is popped for a client which has left is put back, in the same round (put_back.h).
///
/// A shard that is down fails the first round when that comes to its key: passing over the key would ignore the order
/// that the client asked for. A client that is waiting already has seen that key empty, so it goes on waiting, and its
/// other keys can serve it. If its time ends while the shard is down, it gets the shard's error in place of nil.
class Pops {
 public:
  /// `Blocking::Services` describes the two flows.
  Pops(net::Loop& loop, shard::Pools& pools, BlockedClients& clients, Flow readmit, Flow run_atomically)
      : clients_(clients),
        readmit_(std::move(readmit)),
        run_atomically_(std::move(run_atomically)),
        waitlists_(loop, pools) {}

  /// For a flow that is admitted, and whose plan was made in this step.
  Task<std::string> run(const Request& request);
  void follow_layout() { waitlists_.follow_layout(); }

 private:
  Task<std::string> wait(const Request& request, const Pop& pop, Standby& standby, std::optional<net::Time> deadline);
  Task<Catch> first_round(const Request& request, const Pop& pop);
  Task<Catch> further_round(const Request& request, const Pop& pop, std::vector<size_t> indices);
  Task<Catch> try_move(const Request& request, const Pop& pop, bool has_waited);
  Task<std::string> hand_over(const Request& request, const Pop& pop, Catch caught);

  BlockedClients& clients_;
  const Flow readmit_;
  const Flow run_atomically_;
  Waitlists waitlists_;
};

}  // namespace treering::exec
