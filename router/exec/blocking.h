#pragma once

#include <optional>

#include "exec/blocked.h"
#include "exec/executor.h"

namespace treering::exec {

/// The handler of the commands that wait for keys: the blocking pops, XREAD and XREADGROUP.
///
/// A change of the ring unblocks such a command on its shard. It then follows its keys, with the time that it has left.
class Blocking {
 public:
  /// `await_keys` returns nothing when a command's keys are where the ring says, or else the command's error.
  Blocking(BlockedClients& clients, Executor& executor, Flow await_keys)
      : clients_(clients), executor_(executor), await_keys_(std::move(await_keys)) {}

  Outcome start(const Request& request);

 private:
  /// A reply, or nothing if a change of the ring has cut the attempt short.
  using Attempt = std::optional<std::string>;

  Task<std::string> block_and_follow(const Request& request);
  Task<Attempt> attempt(const Request& first, const std::vector<std::string>& words);
  Task<Attempt> block_on_one(const Request& request);
  Task<Attempt> read_streams(const Request& request);

  BlockedClients& clients_;
  Executor& executor_;
  const Flow await_keys_;
};

}  // namespace treering::exec
