#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/buffer.h"

namespace treering::shard {

/// Why a request has no reply from its shard.
struct Failure {
  std::string reply;  ///< an error that names the shard and the cause
  bool sent = false;  ///< if so, the request may have run
};

/// Gets the outcome of each request that it was named for: exactly once, and never from inside `send`.
class Waiter {
 public:
  /// The frame is valid only during the call.
  virtual void on_reply(uint32_t tag, std::string_view frame) = 0;
  /// In place of `on_reply`, for a frame that has a buffer of its own, which may be kept.
  virtual void on_large_reply(uint32_t tag, Buffer frame) { on_reply(tag, frame.view()); }
  virtual void on_failure(uint32_t tag, const Failure& failure) { on_reply(tag, failure.reply); }
  /// A large reply has begun to arrive, and takes this much memory so far. After false, the request fails and the rest
  /// of the reply is dropped as it comes.
  virtual bool on_arriving(size_t) { return true; }
  /// Whether the request changes nothing, so that it can be failed while the shard may still run it.
  virtual bool can_do_without() const { return false; }

 protected:
  ~Waiter() = default;
};

}  // namespace treering::shard
