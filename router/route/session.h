#pragma once

#include <array>
#include <bitset>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/buffer.h"
#include "command/keys.h"
#include "ring/members.h"
#include "shard/pool.h"

namespace treering::route {

class Circuit;
class CopyRead;
struct Request;
struct Context;
class Session;

/// Which keys a call may touch, closely enough for a change of the ring to know whether to wait for it.
struct Reach {
  bool data = false;
  const shard::Pool* only = nullptr;  ///< null for any shard
};

/// What became of a command, for INFO.
enum class Fate : uint8_t {
  ran,
  ran_queue,  ///< EXEC, with the commands that were queued
  queued,
  rejected,
  unknown,
};

/// One command's place among its client's replies. It is finished exactly once, even if the client has left.
struct Call final : shard::Waiter {
  void on_reply(uint32_t tag, std::string_view frame) override;
  void on_large_reply(uint32_t tag, Buffer frame) override;
  bool on_arriving(size_t bytes) override;
  bool can_do_without() const override;

  Session* session = nullptr;
  Buffer reply;  ///< kept here while earlier replies are missing
  size_t request_bytes = 0;
  size_t arriving_bytes = 0;
  size_t copied_bytes = 0;           ///< of requests that a flow keeps until the reply
  std::vector<uint32_t> writes;      ///< the slots of hot::Versions that it holds
  CopyRead* copy_read = nullptr;     ///< set while its reply may still be replaced
  std::optional<uint64_t> only_key;  ///< the hash, if the router keeps replies and it has one key
  uint64_t position = 0;             ///< among all that the worker has sent
  uint64_t opened_as = 0;            ///< its first position
  Reach reach;
  std::shared_ptr<void> pools;          ///< in a flow, keeps those of the shards that leave meanwhile
  std::shared_ptr<void> ticket;         ///< from the turnstile of a move
  const command::Spec* spec = nullptr;  ///< null for an unknown command
  uint64_t started_at = 0;              ///< microseconds; 0 if the call is no command's
  std::array<char, 96> head;            ///< of the request, for the slow log
  uint8_t head_size = 0;
  Fate fate = Fate::ran;
  bool failed = false;
  bool finished = false;
  bool silent = false;
  bool ends_read = false;  ///< the last of the commands that came together
  std::string error;       ///< its code, if it has failed
  struct Step {
    const command::Spec* spec;
    std::string error = {};
  };
  std::vector<Step> steps;  ///< of a transaction
};

/// A command between MULTI and EXEC.
struct Queued {
  const command::Spec* spec;
  resp::OwnedCommand command;
  command::Positions keys;
};

struct Transaction {
  bool open = false;
  bool refused = false;  ///< a command could not be queued
  std::vector<Queued> queued;
  size_t bytes = 0;
};

/// The connection that holds a client's WATCH.
struct Watch {
  shard::Borrowed lane;
  shard::Mode mode;  ///< what the connection is in now
  std::set<std::string, std::less<>> keys;
  size_t bytes = 0;    ///< that the keys take
  bool moved = false;  ///< a key has left the shard, so EXEC must not run
  bool lost = false;   ///< changes may have gone unseen, so EXEC must not run
};

/// What a flow found out for the command that is next in line.
struct Preparation {
  std::string reply;       ///< if the command is not to run
  uint64_t placed_in = 0;  ///< the epoch in which its keys are where it will look
  std::shared_ptr<void> ticket;
  std::optional<command::Positions> keys;
  const shard::Pool* outlet = nullptr;  ///< that has the subscriptions, for a message
};

enum class Topic : uint8_t { channel, pattern, shard_channel };
enum class Role : uint8_t { stranger, user, admin };
enum class ReplyMode : uint8_t { on, off, skip_next, skip };

/// One client, as the routes see it. It lives until its last call is finished.
class Session {
 public:
  Session(Context& owner, uint64_t client_id) : context(owner), id(client_id) {}
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  virtual ~Session() = default;

  virtual Call& open_call(size_t request_bytes) = 0;
  virtual void finish(Call& call, std::string_view reply) = 0;
  /// The same without a copy.
  virtual void finish(Call& call, Buffer reply) = 0;
  /// Holds a reply that its CopyRead must confirm when its turn comes.
  virtual void offer(Call& call, std::string_view reply) = 0;
  /// Counts part of a reply as unread output, or with a negative size no longer. False if the client is closed.
  virtual bool charge(ptrdiff_t bytes) = 0;
  /// Counts the memory of a reply that is still arriving, until the call is finished. False if the client is closed.
  virtual bool await_reply(Call& call, size_t bytes) = 0;
  /// Sends a message that answers no command. With a block that has those bytes, they are not copied.
  virtual void push(std::string_view frame, const std::shared_ptr<const Buffer>& block) = 0;
  /// Bytes of replies and messages that the system has not taken.
  virtual size_t unread() const = 0;
  /// About how much memory it keeps in use, alone or with others. None once it is closed.
  virtual size_t holding() const = 0;
  /// Tries the command that is waiting again.
  virtual void wake() = 0;
  /// Runs no further command, and closes once the replies so far are written.
  virtual void close_after_replies() = 0;
  /// Reads no more, and closes once what has been read is answered.
  virtual void end_input() = 0;
  virtual void close() = 0;

  struct Connection {
    int descriptor;  ///< negative once closed
    size_t input_bytes;
    size_t output_bytes;
  };
  virtual Connection connection() const = 0;

  void reply(std::string_view frame) { finish(open_call(0), frame); }
  bool is_idle() const { return calls.empty(); }
  std::set<std::string, std::less<>>& topics(Topic kind) { return subscriptions[static_cast<size_t>(kind)]; }

  Context& context;
  const uint64_t id;
  Queue<std::unique_ptr<Call>> calls;  ///< in reply order
  shard::Mode mode;
  Role role = Role::stranger;
  ReplyMode reply_mode = ReplyMode::on;
  bool exclusive = false;  ///< a flow is running that later commands must wait for
  uint32_t copy_reads = 0;
  uint64_t redone_at = 0;  ///< the position of the last read from copies that was sent again
  bool input_ended = false;
  bool subscribed = false;
  bool monitoring = false;
  bool published_last = false;
  const command::Spec* last_command = nullptr;
  std::string_view starting;  ///< the request, while it is dispatched
  uint64_t started_at = 0;    ///< when it was first dispatched
  Fate fate = Fate::ran;      ///< for the call that it opens
  net::Time connected_at{};
  net::Time active_at{};
  std::bitset<ring::max_members> written;  ///< the shards that WAIT asks

  Transaction transaction;
  Watch watch;
  Preparation preparation;
  Reach reach;  ///< of the command that is starting
  std::vector<shard::Lane*> blocked_on;
  const Request* blocked_in = nullptr;
  bool unblocked = false;  ///< by CLIENT UNBLOCK from a client
  std::array<std::set<std::string, std::less<>>, 3> subscriptions;
  size_t subscription_bytes = 0;  ///< that those take, here and elsewhere
  Circuit* circuit = nullptr;     ///< that has them
  std::string name;
  std::string library_name;
  std::string library_version;
};

inline void Call::on_reply(uint32_t, std::string_view frame) {
  session->finish(*this, frame);
}

inline bool Call::on_arriving(size_t bytes) {
  return session->await_reply(*this, bytes);
}

/// A read that follows another of its client's commands must see what that one does, and so waits for it.
inline bool Call::can_do_without() const {
  const bool reads = spec != nullptr && spec->route != command::Route::script &&
                     (spec->access == command::Access::read || spec->access == command::Access::value);
  return reads && session->calls.front().get() == this;
}

inline void Call::on_large_reply(uint32_t, Buffer frame) {
  session->finish(*this, std::move(frame));
}

}  // namespace treering::route
