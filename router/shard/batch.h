#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/task.h"
#include "net/timer.h"
#include "resp/value.h"
#include "shard/pool.h"

namespace treering::shard {

/// The outcome of a request, for a coroutine. A failure has an error for its frame.
struct Answer {
  enum class Kind : uint8_t { pending, reply, not_sent, lost };
  std::string frame;
  Kind kind = Kind::pending;

  resp::Value value() const { return resp::Value(frame); }
  bool failed() const { return kind != Kind::reply; }
  bool is_error() const { return failed() || value().is_error(); }
};

/// Requests on any of one thread's lanes, whose answers a coroutine waits for. It may be destroyed before they come.
class Batch {
 public:
  /// `payer` is told of large replies as they arrive.
  explicit Batch(net::Loop& loop, Waiter* payer = nullptr);
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch();

  /// Returns the answer's position.
  size_t send(Lane& lane, std::string_view frame);
  /// The same, but never with an ECHO behind it, which between MULTI and EXEC would join the transaction.
  size_t send_without_echo(Lane& lane, std::string_view frame);

  /// Sends CLIENT UNBLOCK for a ready lane, on the shared one. If that is not known to lead to the same server, where
  /// alone the id means this lane, it names no one, and so only opens the shared lane.
  size_t unblock(Lane& blocked, std::string_view reason);

  Task<> all();
  /// Gives up after a time. Answers may then be pending.
  Task<> all_within(net::Time limit);
  /// Waits for at least one answer.
  Task<> any();

  size_t size() const { return answers_.size(); }
  Answer& operator[](size_t index) { return answers_[index]; }
  auto begin() { return answers_.begin(); }
  auto end() { return answers_.end(); }
  const Answer* first_error() const;

 private:
  class Receiver;

  net::Event event_;
  Waiter* payer_;
  std::unique_ptr<Receiver> receiver_;
  std::vector<Answer> answers_;
  size_t answered_ = 0;
  size_t awaited_ = 0;
};

Task<Answer> ask(Lane& lane, std::string frame, Waiter* payer = nullptr);

/// MULTI, some commands and EXEC, as part of a batch. Nothing else may be sent on the lane until it is closed.
class MultiExec {
 public:
  MultiExec(Batch& batch, Lane& lane);

  /// Returns the position of the command's reply among EXEC's.
  size_t add(std::string_view frame);
  /// For a script command under a name that the table lacks; see `can_break_framing`.
  void frame_with_echo() { needs_echo_ = true; }
  void close();
  /// EXEC's reply. If the shard refused a command, the error gives that cause.
  std::string_view result();
  /// The shard's error for the first command that it refused to queue, or null.
  const Answer* refusal();

 private:
  Batch& batch_;
  Lane& lane_;
  bool needs_echo_ = false;
  std::vector<size_t> answers_;  ///< MULTI's, each command's, EXEC's
};

}  // namespace treering::shard
