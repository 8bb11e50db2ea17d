#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "session/request.h"
#include "session/sessions.h"
#include "shard/batch.h"

namespace treering::exec {

class Blocked;
class Standby;

/// The clients of one worker that wait in a command which blocks. Such a command gets connections of its own, so that
/// it stalls no one, and so that closing them ends it. Or it waits in the router, with none; see `Standby`.
class BlockedClients {
 public:
  explicit BlockedClients(const Sessions& sessions) : sessions_(sessions) {}

  /// Null if the client is not blocked. The pointer holds until the thread next waits.
  Blocked* find(uint64_t client_id) const {
    const auto found = by_id_.find(client_id);
    return found == by_id_.end() ? nullptr : found->second;
  }
  /// Null unless the client is in a command that waits in the router, though it may be trying its keys just now.
  Standby* find_standby(uint64_t client_id) const {
    const auto found = standbys_.find(client_id);
    return found == standbys_.end() ? nullptr : found->second;
  }
  /// For CLIENT LIST and INFO, to which a client stays blocked while it tries its keys between two waits.
  bool shows_as_blocked(const Session& session) const;
  size_t size() const;
  bool are_stopping() const { return sessions_.is_stopping(); }

  /// The client has gone or will send no more: ends the command that it is blocked in, if any.
  void abandon(const Session& session) const;
  /// The reply to a command whose client sends no more, and whose later commands do not run. A client that has gone
  /// needs none.
  std::string give_up(Session& session) const;

 private:
  friend class Blocked;
  friend class Standby;

  const Sessions& sessions_;
  std::map<uint64_t, Blocked*> by_id_;
  std::map<uint64_t, Standby*> standbys_;
};

/// Enters a flow's client among those that are blocked, and keeps its connections, for as long as it lives.
class Blocked {
 public:
  /// `limit` is how long the command may block.
  Blocked(BlockedClients& clients, const Request& request, net::Time limit);
  Blocked(const Blocked&) = delete;
  Blocked& operator=(const Blocked&) = delete;
  ~Blocked();

  shard::Lane& borrow(shard::Pool& pool);
  const Request& request() const { return request_; }
  std::span<const shard::Borrowed> lanes() const { return lanes_; }

  /// Has the shards end the command, so that an item which arrives at the same moment is delivered, not lost. That does
  /// nothing while the command is still on its way there. `reason` is that of CLIENT UNBLOCK.
  void unblock(shard::Batch& batch, std::string_view reason);
  void close(std::string_view why);
  /// Marks the unblocking as a client's, so that it is not taken for that of a change of the ring.
  bool unblocked_by_client = false;
  /// The shards have confirmed that the command has arrived, and waits there.
  bool is_parked = false;

  /// Whether a change of the ring has ended the command, which must then be sent again.
  bool was_interrupted(const shard::Answer& answer) const;
  /// What the client gets for a shard's answer.
  std::string reply(const shard::Answer& answer) const;

 private:
  friend class BlockedClients;

  BlockedClients& clients_;
  const Request& request_;
  net::Time limit_;
  std::vector<shard::Borrowed> lanes_;
};

/// Enters a flow's client among those whose command waits in the router, for as long as it lives.
///
/// The client is `Blocked` only while it sleeps. It is then parked, and has no lanes, no reach and nothing in flight.
/// Between two sleeps its call is like any other, so that ring changes and transactions wait for its requests.
class Standby {
 public:
  Standby(BlockedClients& clients, const Request& request);
  Standby(const Standby&) = delete;
  Standby& operator=(const Standby&) = delete;
  ~Standby();

  /// Returns at the deadline, or once it is woken, unblocked or left by its client.
  Task<> sleep(std::optional<net::Time> deadline);
  /// Does nothing unless it sleeps.
  void wake();
  /// `reason` is that of CLIENT UNBLOCK. False if it is not asleep, and so may be about to get an element.
  bool unblock(std::string_view reason);
  /// The reply that `unblock` has given the command, or nothing.
  const std::string& unblocked_with() const { return unblocked_with_; }

 private:
  friend class BlockedClients;

  BlockedClients& clients_;
  const Request& request_;
  net::Event event_;
  std::string unblocked_with_;
  bool is_asleep_ = false;
  bool has_slept_ = false;
};

/// The word of a command that says how long it may block.
class Timeout {
 public:
  /// `unit` is in milliseconds. A position of 0 stands for no such word.
  Timeout(const Request& request, size_t position, double unit);

  /// As it was asked for. Anything that is not plainly a duration is for ever here, and left for the shard to judge.
  net::Time limit() const { return limit_; }
  /// For a command that is sent again: leaves it the time that remains.
  void shorten(std::vector<std::string>& words) const;

 private:
  net::Loop& loop_;
  size_t position_;
  double unit_;
  net::Time limit_ = shard::Lane::forever;
  net::Time began_at_;
};

}  // namespace treering::exec
