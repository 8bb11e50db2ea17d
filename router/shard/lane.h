#pragma once

#include <optional>
#include <unordered_set>

#include "base/queue.h"
#include "net/stream.h"
#include "net/timer.h"
#include "resp/reply_framer.h"
#include "shard/fence.h"
#include "shard/greeting.h"
#include "shard/waiter.h"

namespace treering::shard {

class Pool;

/// One pipelined connection to a shard, opened on first use and again after it has closed. Every request completes
/// exactly once, in order: with its reply, or with a failure when the connection closes. None is ever sent twice.
class Lane final : private net::Stream::Handler, private net::Deferred, private Waiter {
 public:
  /// For a lane that keeps state on the server.
  class Observer {
   public:
    virtual void on_ready() {}
    /// Returns false if the push is in truth the reply to a request.
    virtual bool on_push(resp::Value push) = 0;
    /// Called before the lane's requests fail.
    virtual void on_closed() = 0;

   protected:
    ~Observer() = default;
  };

  static constexpr net::Time forever = net::Time::max() / 4;

  Lane(Pool& pool, Mode mode, Observer* observer = nullptr);
  ~Lane();

  /// With no waiter, the reply is dropped.
  void send(std::string_view frame, Waiter* waiter, uint32_t tag = 0) { start(waiter, tag).append(frame); }
  /// The caller appends exactly one request.
  net::Outbox& start(Waiter* waiter, uint32_t tag);
  /// Guards the reply to the request that was just sent; see `can_break_framing`.
  void fence();
  /// Between MULTI and EXEC the lane adds no command of its own, which would become part of the transaction.
  void set_in_block(bool in_block) { in_block_ = in_block; }
  /// Connects with no request waiting, unless the shard is being left alone after a failure.
  void open();
  void close(std::string_view why);
  /// Ends a command that blocks, and the connection. A reply that the server has already given still arrives.
  void hang_up(std::string_view why);

  /// Adds to the timeout, for a command that blocks.
  void allow(net::Time extra);
  /// True the first time that it is asked about a token, on each connection.
  bool first_use(uint64_t token);
  /// Sends what a first use needs. If the server cannot take it just now, every token counts as unused again.
  void send_setup(std::string_view frame);

  bool is_ready() const { return state_ == State::ready && !hung_up_; }
  /// Bytes of requests that the shard has not taken yet.
  size_t backlog() const { return held_.size() + stream_.output().size(); }
  bool is_idle() const { return waiting_.empty(); }
  /// Rises whenever requests may have left the router.
  uint64_t socket_writes() const { return socket_writes_; }
  Mode mode() const { return mode_; }
  Pool& pool() const { return pool_; }
  const Identity& identity() const { return identity_; }

 private:
  enum class State : uint8_t { closed, connecting, greeting, ready };
  static constexpr uint32_t kill_tag = 0;
  static constexpr uint32_t setup_tag = 1;
  struct Entry {
    Waiter* waiter;
    uint32_t tag;
    bool fenced = false;
    uint64_t sent_at = 0;  ///< microseconds
    uint64_t start = 0;    ///< of the request, among the bytes for the stream
  };

  void run_deferred() override;
  void on_connected() override;
  void on_input() override;
  void on_end() override;
  void on_error(std::string_view why) override;
  void on_written() override;
  void on_reply(uint32_t tag, std::string_view frame) override;
  void on_failure(uint32_t, const Failure&) override {}

  void connect();
  void flush();
  void greet(resp::Value reply);
  void await_confirmation();
  void become_ready();
  bool take_reply();
  void stop_killing();
  bool is_uploading();
  void kill_abandoned(bool first);
  net::Outbox& outbox() { return state_ == State::ready ? stream_.output() : held_; }
  void start_waiting();
  void check_timeout();
  void fail(const std::string& why);

  Pool& pool_;
  Shard& shard_;
  net::Loop& loop_;
  const Mode mode_;
  Observer* observer_;
  State state_ = State::closed;
  net::Stream stream_;
  net::Outbox held_;  ///< requests that must not leave yet
  resp::ReplyFramer framer_;
  Fence fence_;
  Queue<Entry> waiting_;
  uint64_t socket_writes_ = 0;

  net::Timer timer_;
  net::Time heard_at_{};
  net::Time extra_{};
  bool overdue_ = false;
  bool hung_up_ = false;
  bool uploading_ = false;
  bool in_block_ = false;
  uint64_t sent_at_check_ = 0;

  std::optional<Greeting> greeting_;
  std::shared_ptr<Lane*> confirming_;  ///< while the greeting waits for the fleet
  Identity identity_;
  Queue<uint64_t> killing_;
  uint64_t killed_up_to_ = 0;
  uint64_t abandoned_before_connect_ = 0;
  std::unordered_set<uint64_t> used_;
};

}  // namespace treering::shard
