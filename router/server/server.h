#pragma once

#include <list>
#include <memory>
#include <vector>

#include "net/listener.h"
#include "net/signal.h"
#include "server/control.h"
#include "server/worker.h"

namespace treering::server {

/// The router as a whole. Its own thread accepts clients and deals them out to the workers in turn.
class Server {
 public:
  /// Throws std::runtime_error, with the cause and the fix, if the router cannot start.
  explicit Server(config::Config config);
  ~Server();

  /// Returns after SIGTERM or SIGINT, when the commands that had been read are answered.
  void run();

 private:
  void listen(const config::Listen& wanted);
  void stop();

  net::Loop loop_;
  route::Shared shared_;
  std::optional<Control> control_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::list<net::Listener> listeners_;
  net::Signal terminate_;
  net::Signal interrupt_;
  uint64_t last_client_id_ = 0;
  size_t draining_ = 0;
};

}  // namespace treering::server
