#pragma once

#include <functional>
#include <thread>

#include "dispatch/dispatcher.h"
#include "dispatch/features.h"
#include "net/socket.h"
#include "net/timer.h"
#include "reshard/transfer/pass.h"

namespace treering::server {

/// A thread with its own loop, clients and connections to the shards. Its functions are for the accepting thread.
class Worker {
 public:
  Worker(dispatch::Shared& shared, const shard::Settings& settings, const shard::Layout& layout,
         std::shared_ptr<reshard::Pass> pass);
  /// Ends the thread. Other workers must have no flow that may still visit this one.
  ~Worker();

  void start();
  void serve(net::Socket socket, uint64_t client_id);
  /// Answers the commands that have been read, closes the clients, and calls `done` on the worker's thread.
  void drain(std::function<void()> done);
  /// Closes the clients without waiting any longer.
  void hurry();

 private:
  void cut_off();

  net::Loop loop_;
  dispatch::Features features_;
  dispatch::Dispatcher dispatcher_{features_};
  net::Timer deadline_;
  std::thread thread_;
};

}  // namespace treering::server
