#pragma once

#include <hiredis/hiredis.h>

#include <chrono>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "cluster.h"
#include "latencies.h"
#include "workload.h"

namespace treering::load {

using Clock = std::chrono::steady_clock;
using Connection = std::unique_ptr<redisContext, decltype(&redisFree)>;

Connection connect_to(const std::string& host, int port);

/// A client with one batch of requests in flight. It compares what arrives with the bytes that must arrive,
/// which is cheaper than parsing. It throws at the first wrong byte, and when the connection fails.
class Client {
 public:
  Client(const std::string& host, int port);
  /// Connects to every node, and follows redirections. Each batch must be one request for one key.
  Client(const std::string& host, Cluster& cluster);

  const std::vector<Connection>& connections() const { return connections_; }
  bool waiting() const { return answered_ < reply_ends_.size(); }

  void begin_batch(Workload& workload, size_t requests, Clock::time_point due);

  /// Sends as much of the batch as the socket takes.
  void send();

  /// Reads all that has arrived. A request's latency runs from when its batch was due to the end of its own reply.
  void receive(std::span<char> scratch, Latencies& latencies);

 private:
  int socket() const { return connections_[node_]->fd; }
  void check(std::string_view arrived) const;
  std::string_view follow_redirection(std::string_view arrived);

  std::vector<Connection> connections_;
  Cluster* cluster_ = nullptr;
  size_t node_ = 0;
  bool asking_ = false;  ///< the request has ASKING in front of it
  std::string held_;     ///< a reply from a cluster, until it is clear whether it is a redirection
  std::string requests_;
  std::string replies_;
  std::vector<size_t> reply_ends_;
  size_t sent_ = 0;
  size_t received_ = 0;
  size_t answered_ = 0;
  Clock::time_point began_;
};

}  // namespace treering::load
