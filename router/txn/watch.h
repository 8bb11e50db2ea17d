#pragma once

#include <list>
#include <string>

#include "session/request.h"
#include "session/sessions.h"
#include "shard/pool.h"

namespace treering::txn {

/// A client's WATCH. It lives on a connection of the client's own to each shard of its keys, since any EXEC on a shared
/// lane would clear it.
class Watch final : public ClientState {
 public:
  /// WATCH's flow. Unless `may_span`, all the client's watched keys must be on one shard.
  Task<std::string> add(const Request& request, bool may_span);
  /// Puts the connections into the client's present mode. If that fails, the watch is lost, and this is the error.
  Task<std::string> align(const Session& session);
  /// For a transaction that has the keys' locks: asks the shards whether one has changed, which breaks the watch.
  Task<> check(net::Loop& loop);
  /// Changes may have gone unseen, so EXEC must not run.
  void lose() { lost_ = true; }
  /// For a change of the ring that is being prepared: EXEC must not run if a key is about to leave the shard.
  void note_moves(const topology::Topology& topology);
  /// Gives the connections back. Nothing may be called afterwards.
  void end();

  const Watched& watched() const { return watched_; }
  /// For a watch on one shard.
  shard::Lane& only_lane() const { return *posts_.front().lane; }
  bool has_moved() const { return moved_; }
  bool is_broken() const;

 private:
  struct Post {
    shard::Borrowed lane;
    shard::Mode mode;  ///< what the connection is in now
  };

  Post& post_on(shard::Pool& pool, shard::Mode mode);

  std::list<Post> posts_;
  Watched watched_;
  bool moved_ = false;
  bool lost_ = false;
};

}  // namespace treering::txn
