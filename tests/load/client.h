#pragma once

#include <hiredis/hiredis.h>

#include <chrono>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "latencies.h"
#include "workload.h"

namespace treering::load {

using Clock = std::chrono::steady_clock;

/// One connection with one batch of requests in flight. It compares what arrives with the bytes that must arrive,
/// which is cheaper than parsing. It throws at the first wrong byte, and when the connection fails.
class Client {
 public:
  Client(const std::string& host, int port);

  int socket() const { return connection_->fd; }
  bool waiting() const { return answered_ < reply_ends_.size(); }

  void begin_batch(Workload& workload, size_t requests);

  /// Sends as much of the batch as the socket takes.
  void send();

  /// Reads all that has arrived. A request's latency runs from the start of its batch to the end of its own reply.
  void receive(std::span<char> scratch, Latencies& latencies);

 private:
  void check(std::string_view arrived) const;

  std::unique_ptr<redisContext, decltype(&redisFree)> connection_;
  std::string requests_;
  std::string replies_;
  std::vector<size_t> reply_ends_;
  size_t sent_ = 0;
  size_t received_ = 0;
  size_t answered_ = 0;
  Clock::time_point began_;
};

}  // namespace treering::load
