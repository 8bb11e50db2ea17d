#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "dispatch/dispatcher.h"
#include "dispatch/features.h"
#include "sim/ring.h"

namespace treering::sim {

/// The test's side of one client's connection.
class Client {
 public:
  Client(World& world, End& own_end) : end(own_end), world_(world) {}

  /// Sends commands, which have ";" between them and spaces between their words, in one write.
  void send(std::string_view commands);
  /// The whole replies that have come since the last call.
  std::vector<std::string> take_replies();
  /// The same once nothing more is due, as one line: "OK | [a, nil] | 2 | -ERR no".
  std::string replies();
  std::string ask(std::string_view commands) {
    send(commands);
    return replies();
  }

  End& end;

 private:
  World& world_;
  std::string unframed_;
};

/// One worker of a lone router, with all its features, in front of stand-ins for Redis.
struct Router {
  /// The ring has the first `in_ring` of `shards` servers.
  explicit Router(size_t shards = 2, const config::Config& config = {}, size_t in_ring = unlimited);
  ~Router();

  Client connect();
  /// The `nth` key that this shard owns now.
  std::string key(size_t shard, size_t nth = 0) const { return key_on(features.pools.topology(), shard, nth); }

  World world;
  Ring ring;
  dispatch::Shared shared;
  dispatch::Features features;
  dispatch::Dispatcher dispatcher{features};
};

}  // namespace treering::sim
