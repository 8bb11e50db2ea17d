#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>

#include "endpoint.h"
#include "tls.h"

struct redisContext;

namespace treering::admin {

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
  void* call_over_tls(Tls& tls, std::string_view request, std::chrono::seconds timeout);
  [[noreturn]] void fail(bool timed_out, std::string_view cause, std::chrono::seconds timeout) const;
  std::string_view tls_advice() const;

  std::string address_;
  bool has_answered_ = false;
  std::optional<Tls> tls_;
  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
};

}  // namespace treering::admin
