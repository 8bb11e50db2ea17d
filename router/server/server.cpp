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
  Control& control = control_.emplace(loop_, shared_);
  shared_.ring_command = [&control](const route::Request& request) { return ring_command(control, request); };
  for (unsigned i = 0; i < shared_.config.threads; ++i) {
    workers_.push_back(std::make_unique<Worker>(shared_, control.shard_settings(), control.driver().layout(),
                                                control.driver().pass()));
    shared_.workers.push_back(&workers_.back()->context());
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

void Server::run() {
  for (const auto& worker : workers_) worker->start();
  log::info("treering {}: shards {}, threads {}", TREERING_VERSION, control_->driver().topology().shards().size(),
            workers_.size());
  for (const net::Listener& listener : listeners_) log::info("listening on {}", listener.address().text());
  control_->driver().start();
  loop_.run();
}

void Server::stop() {
  if (listeners_.empty()) {
    for (const auto& worker : workers_) worker->hurry();
    return;
  }
  log::info("stopping");
  listeners_.clear();
  draining_ = workers_.size() + 1;
  const auto drained = [this] {
    loop_.post([this] {
      if (--draining_ == 0) loop_.stop();
    });
  };
  control_->driver().stop(drained);
  for (const auto& worker : workers_) worker->drain(drained);
}

}  // namespace treering::server
