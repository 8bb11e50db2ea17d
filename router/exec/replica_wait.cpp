#include "exec/replica_wait.h"

#include <algorithm>

namespace treering::exec {

Outcome ReplicaWait::wait(const Request& request) {
  if (request.session.has_input_ended()) return answer(request, clients_.give_up(request.session));
  return run_alone(request, std::bind_front(&ReplicaWait::wait_and_follow, this));
}

void ReplicaWait::follow_layout() {
  for (const auto& [id, session] : sessions_) {
    if (Written* written = written_.find(*session)) written->shards.set();
  }
}

/// A shard that leaves the ring ends the wait, which starts again on the shards that have its keys now.
Task<std::string> ReplicaWait::wait_and_follow(const Request& request) {
  const Timeout timeout(request, 2, 1);
  std::vector<std::string> words(request.command.words.begin(), request.command.words.end());
  while (!request.session.has_input_ended()) {
    const std::string frame = resp::bulks(std::vector<std::string_view>(words.begin(), words.end()));
    const std::optional<std::string> reply = co_await attempt(request, frame, timeout.limit());
    if (reply.has_value()) co_return *reply;
    timeout.shorten(words);
  }
  co_return clients_.give_up(request.session);
}

/// WAIT covers only what its own connection wrote. Replication is one ordered stream, so a message published on a
/// borrowed connection stands for all earlier writes, and unlike a key it needs no memory.
/// Returns nothing if a change of the ring has cut it short.
Task<std::optional<std::string>> ReplicaWait::attempt(const Request& request, std::string frame, net::Time limit) {
  const Written* written = written_.find(request.session);
  Blocked blocked(clients_, request, limit);
  shard::Batch batch(request.loop());
  std::vector<const shard::Pool*> asked;
  for (size_t shard = 0; shard < request.pools.size(); ++shard) {
    if (written != nullptr && !written->shards[shard]) continue;
    asked.push_back(&request.pools[shard]);
    shard::Lane& lane = blocked.borrow(request.pools[shard]);
    batch.send(lane, written != nullptr ? resp::command("PUBLISH", std::string(own_prefix) + "wait", "")
                                        : resp::command("PING"));
    batch.send(lane, frame);
  }
  co_await batch.all();

  const std::vector<shard::Pool*> ring = request.pools.all();
  for (size_t i = 0; i < batch.size(); ++i) {
    if (!batch[i].is_error()) continue;
    const bool has_left = std::find(ring.begin(), ring.end(), asked[i / 2]) == ring.end();
    if ((has_left && !blocked.unblocked_by_client) || blocked.was_interrupted(batch[i])) co_return std::nullopt;
    co_return blocked.reply(batch[i]);
  }
  int64_t least = INT64_MAX;
  for (size_t i = 1; i < batch.size(); i += 2) least = std::min(least, batch[i].value().integer().value_or(0));
  co_return resp::integer(least);
}

}  // namespace treering::exec
