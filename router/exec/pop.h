#pragma once

#include <optional>
#include <string>

#include "session/request.h"
#include "shard/batch.h"

namespace treering::exec {

/// What the row and the words of a pop say. A *pop* here is any command that takes from the first of its keys that has
/// something, XREADGROUP, or a blocking move. It refers to the request, and sends nothing.
class Pop {
 public:
  enum class Form : uint8_t {
    single,   ///< as BLPOP: the keys and a timeout. The reply is the key and one element
    counted,  ///< as LMPOP: a number of keys, the keys and options. The reply is the key and an array of elements
    move,     ///< as BLMOVE
    group,    ///< XREADGROUP
  };

  explicit Pop(const Request& request);

  Form form() const { return form_; }
  /// The keys that it takes from, which leaves out a move's destination.
  size_t size() const { return form_ == Form::move ? 1 : request_.plan.keys.size(); }
  std::string_view key(size_t index) const { return request_.command[request_.plan.keys[index]]; }
  /// Of its keys, as TYPE names it.
  std::string_view type() const;
  bool is_sorted() const;
  /// Whether it takes from a list's tail, or a sorted set's highest scores.
  bool takes_last() const;

  bool blocks() const { return timeout_at_ != 0; }
  /// How long it may wait, unless that is for ever.
  std::optional<net::Time> limit() const { return limit_; }
  /// Redis's error for a bad timeout, or nothing.
  std::string_view timeout_error() const { return timeout_error_; }

  /// The consumer group of XREADGROUP, and the words before STREAMS without BLOCK and its time.
  std::string_view group() const { return group_; }
  std::span<const std::string_view> read_options() const { return read_options_; }
  std::string_view id(size_t index) const { return request_.command[request_.plan.keys[index] + size()]; }
  /// Whether Redis is sure to accept the options of XREADGROUP.
  bool has_plain_options() const { return has_plain_options_; }

  /// For the forms `single` and `counted`: the client's command, on some of its keys.
  std::string on_keys(std::span<const size_t> indices) const;
  /// For those forms: a command that takes the same from one key, and never blocks.
  std::string without_blocking(size_t index) const;
  /// The reply of the client's command, from that one's.
  std::string reply_from(size_t index, resp::Value taken) const;

 private:
  void read_seconds();
  void read_group_options();
  std::span<const std::string_view> after_keys() const;

  const Request& request_;
  Form form_;
  size_t timeout_at_ = 0;
  std::optional<net::Time> limit_;
  std::string_view timeout_error_;
  std::string_view group_;
  std::vector<std::string_view> read_options_;
  bool has_plain_options_ = true;
};

/// What a round of tries has come to.
struct Catch {
  std::string reply;  ///< empty if there was nothing to take
  /// Where the elements in the reply can be put back. Null if nothing was removed, or it cannot go back.
  shard::Pool* source = nullptr;
};

/// Whether an answer shows that nothing ran, for a reason that a client which is waiting already can outlast: the shard
/// is down, loading or busy, or a failover has made its server a replica.
bool is_passing_trouble(const shard::Answer& answer, const shard::Pool& pool);

}  // namespace treering::exec
