#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "latencies.h"
#include "workload.h"

namespace treering::load {

struct RunOptions {
  std::string host = "127.0.0.1";
  int port = 0;
  size_t clients = 50;
  size_t depth = 1;       ///< requests that a client sends before it waits for their replies
  uint64_t requests = 0;  ///< 0 for no bound
  double seconds = 0;     ///< 0 for no bound
  /// Requests a second from all clients together; 0 for as many as are answered. Time spent waiting for a free client
  /// counts as latency.
  uint64_t rate = 0;
  bool until_input_ends = false;
  bool cluster = false;
};

struct Result {
  std::chrono::duration<double> elapsed{};
  Latencies latencies;
};

/// Sends the workload until a bound is reached, then waits for the replies still due. Throws unless all are right.
Result run(const RunOptions& options, Workload& workload);

}  // namespace treering::load
