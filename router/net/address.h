#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace treering::net {

/// A TCP endpoint (host name, IPv4 or IPv6) or a Unix socket.
struct Address {
  std::string host;  ///< without brackets; empty for a Unix socket
  uint16_t port = 0;
  std::string path;  ///< empty for TCP

  /// Reads "host:port", "[v6]:port" or "unix:/path". Throws std::invalid_argument with the cause and the fix.
  static Address parse(std::string_view text);

  bool is_unix() const { return !path.empty(); }
  /// The form that `parse` reads.
  std::string text() const;

  bool operator==(const Address&) const = default;
};

}  // namespace treering::net
