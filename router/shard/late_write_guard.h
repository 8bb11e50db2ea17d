#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "base/list.h"
#include "base/queue.h"
#include "net/loop.h"
#include "shard/identity.h"
#include "shard/waiter.h"

/// The late-write guard keeps a write that the router has given up on from landing on top of a newer one.
///
/// Closing a connection does not cancel what was sent on it. Suppose that SET k 1 times out, and the client then sends
/// SET k 2, which goes on a new connection. The first may still be in the network or in the server's socket, and Redis
/// may run it second. So:
///
/// 1. Each connection asks the server for its own id and address, in its greeting.
/// 2. A connection that closes with requests unanswered is *abandoned*: it is put on its shard's list, which all
///    threads share. So are the connections that a new connection finds left over from an earlier run of this router.
/// 3. Before a lane writes any request, it writes CLIENT KILL for each listed connection that it has not killed yet.
///    It does not wait for the answers. Redis runs one connection's commands in order, so the old write has either run
///    before the new one, or never runs.
/// 4. When a kill is answered, the connection leaves the list. If the server was too busy to take the kill, the lane
///    sends it again before its next request.
///
/// An id means nothing to another server, or to the same one after a restart, so a lane kills only the connections that
/// have its own server's run_id. The others leave the list when a connection that was begun later finds another server.
///
/// When many clients leave and many come, each new lane would send every kill again. So a new lane waits, before it
/// becomes ready, while another lane of its pool has kills under way.
///
/// The probe's lanes and bare lanes carry no client's writes, and take no part.
namespace treering::shard {

class Shard;

/// What the log says of a server that forbids the commands which the guard needs.
constexpr std::string_view late_write_loss =
    "without CLIENT INFO and CLIENT KILL, a write that timed out may land on a newer one";

/// One shard's list. Each connection on it has a serial number, from 1. Safe for threads.
class AbandonedConnections {
 public:
  void add(Identity identity);
  void forget(uint64_t serial);
  bool empty() const;
  uint64_t last_serial() const { return last_serial_.load(std::memory_order_acquire); }
  std::vector<std::pair<uint64_t, Identity>> after(uint64_t serial) const;

  /// Whether those of this router's earlier runs have been added.
  std::atomic<bool> has_previous_runs = false;

 private:
  mutable std::mutex mutex_;
  std::map<uint64_t, Identity> listed_;
  std::atomic<uint64_t> last_serial_ = 0;
};

/// What the guards of one pool share.
struct KillsUnderWay {
  size_t lanes = 0;             ///< that have unanswered kills
  List<net::Deferred> waiting;  ///< new lanes
};

/// One lane's part. It is the waiter for that lane's kills.
class LateWriteGuard final : public Waiter {
 public:
  LateWriteGuard(net::Loop& loop, Shard& shard, KillsUnderWay& pool, bool takes_part);

  /// The lane begins to connect.
  void on_connecting() { listed_before_connect_ = abandoned_.last_serial(); }
  /// Whether a new lane must wait. If so, it is deferred when it may ask again.
  bool delays(net::Deferred& lane);
  /// Whether `take_kills` may have any.
  bool is_due() const { return killed_up_to_ != abandoned_.last_serial(); }
  /// The commands that must go ahead of the lane's next request. All must be sent, in order.
  std::vector<std::string> take_kills(const Identity& own);
  void on_closed(const Identity& own, bool had_unanswered);

  void on_reply(uint32_t tag, std::string_view frame) override;
  void on_failure(uint32_t, const Failure&) override {}

 private:
  void stop_killing();

  net::Loop& loop_;
  Shard& shard_;
  AbandonedConnections& abandoned_;
  KillsUnderWay& pool_;
  const bool takes_part_;
  Queue<uint64_t> unanswered_;
  uint64_t killed_up_to_ = 0;
  uint64_t listed_before_connect_ = 0;
};

}  // namespace treering::shard
