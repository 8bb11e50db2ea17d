#pragma once

#include <set>
#include <string>

#include "session/request.h"
#include "session/sessions.h"
#include "shard/pool.h"

namespace treering::txn {

/// A client's WATCH. It lives on a connection of the client's own to one shard, since any EXEC on a shared lane would
/// clear it.
class Watch final : public ClientState {
 public:
  /// WATCH's flow, for keys on one shard.
  Task<std::string> add(const Request& request);
  /// Puts the connection into the client's present mode. If that fails, the watch is lost, and this is the error.
  Task<std::string> align(const Session& session);
  /// Changes may have gone unseen, so EXEC must not run.
  void lose() { lost_ = true; }
  /// For a change of the ring that is being prepared: EXEC must not run if a key is about to leave the shard.
  void note_moves(const topology::Topology& topology);
  /// Gives the connection back. Nothing may be called afterwards.
  void end();

  /// Null if no key was watched on a shard.
  shard::Lane* lane() const { return lane_ ? &*lane_ : nullptr; }
  bool has_moved() const { return moved_; }
  bool is_lost() const { return lost_; }
  bool is_broken() const { return moved_ || lost_ || (lane_ && !lane_->is_ready()); }

 private:
  shard::Borrowed lane_;
  shard::Mode mode_;  ///< what the connection is in now
  std::set<std::string, std::less<>> keys_;
  bool moved_ = false;
  bool lost_ = false;
};

}  // namespace treering::txn
