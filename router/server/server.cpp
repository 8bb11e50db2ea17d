#include "server/server.h"

#include <csignal>

#include "base/log.h"
#include "server/ring_command.h"

namespace treering::server {

Server::Server(config::Config config)
    : shared_(std::move(config)),
      terminate_(loop_, SIGTERM, [this] { stop(); }),
      interrupt_(loop_, SIGINT, [this] { stop(); }) {
  for (const config::Listen& wanted : shared_.config.listen) listen(wanted);
  shared_.ring_command = ring_command;
  const shard::Layout layout = first_layout();
  for (unsigned i = 0; i < shared_.config.threads; ++i) {
    shared_.workers.push_back(&workers_.emplace_back(std::make_unique<Worker>(shared_, layout))->context());
  }
}

Server::~Server() = default;

void Server::listen(const config::Listen& wanted) {
  const auto deal = [this](net::Socket socket) {
    Worker& worker = *workers_[last_client_id_ % workers_.size()];
    worker.serve(std::move(socket), ++last_client_id_);
  };
  const auto cannot = [&wanted](std::string_view why) {
    return std::runtime_error(fmt::format("{}: cannot listen on {}: {}", wanted.origin, wanted.address.text(), why));
  };
  net::Resolved resolved = net::resolve_now(wanted.address);
  // A name such as localhost can stand for an IPv6 address too, on a host where IPv6 is off.
  std::erase_if(resolved.endpoints, [](const net::Endpoint& endpoint) { return !endpoint.is_of_this_host(); });
  if (resolved.endpoints.empty()) {
    throw cannot((resolved.error.empty() ? "address not available" : resolved.error) +
                 "; give an address of this host");
  }
  std::set<std::string> seen;
  for (const net::Endpoint& endpoint : resolved.endpoints) {
    try {
      if (seen.insert(endpoint.text()).second) listeners_.emplace_back(loop_, endpoint, deal);
    } catch (const std::runtime_error& error) {
      throw cannot(error.what());
    }
    if (shared_.port == 0) shared_.port = listeners_.back().address().port;
  }
}

shard::Layout Server::first_layout() {
  std::vector<config::Shard> shards = shared_.config.shards;
  for (size_t i = 0; i < shared_.config.local; ++i) {
    const std::string name = LocalShards::name_for(i);
    shards.push_back({name, local_.start(name)});
  }
  shard::Layout layout{std::make_shared<topology::Topology>(1, shared_.config.ring, shards), {}};
  for (const config::Shard& each : shards)
    layout.shards.push_back(std::make_shared<shard::Shard>(each.name, each.address));
  return layout;
}

void Server::run() {
  for (const auto& worker : workers_) worker->start();
  log::info("treering {}: shards {}, threads {}", TREERING_VERSION, workers_[0]->context().pools.size(),
            workers_.size());
  for (const net::Listener& listener : listeners_) log::info("listening on {}", listener.address().text());
  loop_.run();
}

void Server::stop() {
  if (listeners_.empty()) {
    for (const auto& worker : workers_) worker->hurry();
    return;
  }
  log::info("stopping");
  listeners_.clear();
  draining_ = workers_.size();
  for (const auto& worker : workers_) {
    worker->drain([this] {
      loop_.post([this] {
        if (--draining_ == 0) loop_.stop();
      });
    });
  }
}

}  // namespace treering::server
