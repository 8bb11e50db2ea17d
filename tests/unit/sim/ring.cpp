#include "sim/ring.h"

#include "sim/certificate.h"

namespace treering::sim {

Ring::Ring(World& world, size_t shards)
    : settings{.timeout = net::Time(1000),
               .reserved_db = 15,
               .router_prefix = "treering:test:",
               .connection_name = "treering:test:1",
               .ring_key = "test",
               .descriptors = std::make_shared<shard::Descriptors>(clients),
               .backend = backend},
      world_(world) {
  for (size_t i = 0; i < shards; ++i)
    servers_.emplace_back(world, net::Address{"10.0.0." + std::to_string(i + 1), 6379});
}

topology::Record Ring::record(size_t shards) const {
  topology::Record record{.ring_id = settings.ring_key};
  for (size_t i = 0; i < std::min(shards, size()); ++i)
    record.shards.push_back({std::string(1, static_cast<char>('a' + i)), servers_[i].address()});
  return record;
}

shard::Layout Ring::layout(size_t shards) const {
  const shard::Layout empty{.clock = [&loop = world_.loop()] { return loop.now(); }};
  return empty.next(topology_of(record(shards)));
}

void Ring::use_tls() {
  std::vector<std::string> hosts;
  hosts.reserve(size());
  for (const Redis& server : servers_) hosts.push_back(server.address().host);
  const TlsPair contexts = make_tls_pair(hosts);
  for (Redis& server : servers_) server.use_tls(contexts.server);
  config::Backend secure = backend->get();
  secure.tls = true;
  secure.tls_context = contexts.client;
  backend->set(std::move(secure));
}

std::shared_ptr<const topology::Topology> topology_of(topology::Record record) {
  return std::make_shared<const topology::Topology>(std::move(record));
}

std::string key_on(const topology::Topology& topology, size_t shard, size_t nth) {
  for (size_t number = 0;; ++number) {
    std::string key = "k";
    key += std::to_string(number);
    if (topology.owner(key) == shard && nth-- == 0) return key;
  }
}

}  // namespace treering::sim
