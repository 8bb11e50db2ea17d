#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>

struct redisContext;

namespace treering::admin {

struct Endpoint {
  std::string host = "127.0.0.1";
  uint16_t port = 7379;
  std::string socket;  ///< a Unix socket's path, which takes the place of host and port

  std::string text() const;
};

constexpr std::chrono::seconds no_time_limit{0};

/// There is no connection, or no answer on it. A later try may succeed.
struct Unreachable : std::runtime_error {
  using std::runtime_error::runtime_error;
};

struct Reply {
  bool is_error = false;
  std::string text;  ///< empty unless the reply is a string, a status or an error
};

/// One blocking connection that speaks RESP. A failure of the transport throws std::runtime_error, which names the
/// address and the cause.
class Connection {
 public:
  Connection(const Endpoint& endpoint, std::chrono::seconds timeout);

  Reply call(std::span<const std::string> command, std::chrono::seconds timeout);
  const std::string& address() const { return address_; }

 private:
  std::string address_;
  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
};

}  // namespace treering::admin
