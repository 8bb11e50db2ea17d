#pragma once

#include <functional>
#include <thread>

#include "net/socket.h"
#include "net/timer.h"
#include "reshard/pass.h"
#include "route/context.h"

namespace treering::server {

/// A thread with its own loop, clients and connections to the shards. Its functions are for the accepting thread.
class Worker {
 public:
  Worker(route::Shared& shared, const shard::Settings& settings, const shard::Layout& layout,
         std::shared_ptr<reshard::Pass> pass);
  /// Ends the thread. Other workers must have no flow that may still visit this one.
  ~Worker();

  route::Context& context() { return context_; }
  void start();
  void serve(net::Socket socket, uint64_t client_id);
  /// Answers the commands that have been read, closes the clients, and calls `done` on the worker's thread.
  void drain(std::function<void()> done);
  /// Closes the clients without waiting any longer.
  void hurry();

 private:
  void cut_off();

  net::Loop loop_;
  route::Context context_;
  net::Timer deadline_;
  std::thread thread_;
};

}  // namespace treering::server
