#pragma once

#include <functional>
#include <list>
#include <memory>
#include <vector>

#include "control/control.h"
#include "net/listener.h"
#include "net/signal.h"
#include "server/worker.h"
#include "web/http.h"

namespace treering::server {

/// The router as a whole. Its own thread accepts clients and deals them out to the workers in turn.
class Server {
 public:
  /// Reads the configuration again. Throws std::runtime_error if it is bad.
  using Reader = std::function<config::Config()>;

  /// Throws std::runtime_error, with the cause and the fix, if the router cannot start.
  Server(config::Config config, Reader read_again);
  ~Server();

  /// Returns after SIGTERM or SIGINT, when the commands that had been read are answered.
  void run();

 private:
  void listen(const config::Listen& wanted, std::list<net::Listener>& listeners,
              const std::function<void(net::Socket)>& accepted);
  bool admits_client();
  void deal(net::Socket socket);
  void open();
  void reload();
  void trim_memory();
  void stop();
  void one_stopped();

  net::Loop loop_;
  dispatch::Shared shared_;
  config::Config config_;  ///< as last reloaded
  Reader read_again_;
  std::optional<control::Control> control_;
  std::vector<std::unique_ptr<Worker>> workers_;
  web::HttpServer http_;
  std::list<net::Listener> listeners_;
  std::list<net::Listener> http_listeners_;
  net::Signal terminate_;
  net::Signal interrupt_;
  net::Signal hang_up_;
  net::Timer trim_;
  size_t descriptor_limit_ = SIZE_MAX;
  uint64_t last_client_id_ = 0;
  bool is_open_ = false;
  std::vector<net::Socket> waiting_;  ///< until it is
  size_t draining_ = 0;
};

}  // namespace treering::server
