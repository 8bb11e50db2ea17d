#pragma once

#include <atomic>
#include <deque>
#include <string>

#include "shard/pools.h"
#include "sim/redis.h"

namespace treering::sim {

/// Stand-ins for the shards of a ring, named a, b, c and so on at 10.0.0.1:6379 and up, and what a lone router needs to
/// reach them. No probe watches them. It must outlive the pools.
class Ring {
 public:
  Ring(World& world, size_t shards);

  Redis& operator[](size_t shard) { return servers_.at(shard); }
  size_t size() const { return servers_.size(); }

  /// Of a stable ring of the first `shards` of them. Change it to make a later epoch or a move.
  topology::Record record(size_t shards = unlimited) const;
  /// Each call starts with no knowledge of the shards. Use `Layout::next` for a later layout of one router.
  shard::Layout layout(size_t shards = unlimited) const;
  shard::Pools pools() const { return {world_.loop(), settings, layout()}; }
  /// Has every later connection use TLS, with a certificate that is made for the purpose.
  void use_tls();

  std::atomic<size_t> clients = 0;  ///< as `settings.descriptors` counts them
  const std::shared_ptr<Guarded<config::Backend>> backend = std::make_shared<Guarded<config::Backend>>();
  shard::Settings settings;  ///< with a timeout of one second

 private:
  World& world_;
  std::deque<Redis> servers_;
};

std::shared_ptr<const topology::Topology> topology_of(topology::Record record);
/// The `nth` of the keys k0, k1 and so on that this shard owns.
std::string key_on(const topology::Topology& topology, size_t shard, size_t nth = 0);

}  // namespace treering::sim
