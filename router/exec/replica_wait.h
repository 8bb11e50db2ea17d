#pragma once

#include <bitset>
#include <optional>

#include "exec/blocked.h"
#include "ring/members.h"

namespace treering::exec {

/// WAIT. It asks the shards that the client has written to, and gives the least of their counts.
class ReplicaWait {
 public:
  ReplicaWait(Sessions& sessions, BlockedClients& clients)
      : sessions_(sessions), clients_(clients), written_(sessions) {}

  Outcome wait(const Request& request);

  void note_write(const Request& request) {
    Shards& shards = written_[request.session].shards;
    if (request.plan.keys.empty()) shards.set();
    for (const uint32_t shard : request.plan.owners) shards[shard] = true;
  }
  /// For a new layout, in which a client's keys may be on any shard.
  void follow_layout();

 private:
  using Shards = std::bitset<ring::max_members>;
  struct Written : ClientState {
    Shards shards;
  };

  Task<std::string> wait_and_follow(const Request& request);
  Task<std::optional<std::string>> attempt(const Request& request, std::string frame, net::Time limit);

  const Sessions& sessions_;
  BlockedClients& clients_;
  const PerClient<Written> written_;
};

}  // namespace treering::exec
