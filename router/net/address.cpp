#include "net/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>
#include <sys/un.h>

#include <algorithm>
#include <stdexcept>

#include "base/text.h"

namespace treering::net {
namespace {

constexpr std::string_view unix_prefix = "unix:";
constexpr size_t max_path = sizeof(sockaddr_un::sun_path) - 1;
constexpr size_t max_host = 254;
constexpr size_t max_shown = 120;

[[noreturn]] void refuse(std::string_view text, std::string_view why) {
  throw std::invalid_argument(fmt::format("address \"{}\" {}", readable(text, max_shown), why));
}

bool is_name(std::string_view text) {
  return !text.empty() && text.size() <= max_host && std::ranges::all_of(text, [](char c) {
    return (to_lower(c) >= 'a' && to_lower(c) <= 'z') || (c >= '0' && c <= '9') || c == '.' || c == '-' || c == '_';
  });
}

bool is_ip(int family, std::string_view host) {
  in6_addr bytes{};
  return inet_pton(family, std::string(host).c_str(), &bytes) == 1;
}

std::string read_path(std::string_view text) {
  const std::string_view path = text.substr(unix_prefix.size());
  if (path.empty()) refuse(text, "has no path; write unix:/path");
  if (path.size() > max_path) refuse(text, fmt::format("is too long; use a path of at most {} bytes", max_path));
  return std::string(path);
}

std::string read_host(std::string_view text, std::string_view host) {
  if (host.empty()) refuse(text, "has no host; write HOST:PORT, such as 127.0.0.1:6379");
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
    const size_t zone = host.find('%');
    if (!is_ip(AF_INET6, host.substr(0, zone)) || (zone != std::string_view::npos && !is_name(host.substr(zone + 1)))) {
      refuse(text, "has no IPv6 address between its brackets; write one as [::1]:6379");
    }
  } else if (host.find_first_of(":[]") != std::string_view::npos) {
    refuse(text, "is not HOST:PORT; write one port, and an IPv6 address in brackets, as [::1]:6379");
  } else if (!is_name(host)) {
    refuse(text, "has an invalid host name; use up to 254 letters, digits, dots, hyphens and underscores");
  } else if (host.find_first_not_of("0123456789.") == std::string_view::npos && !is_ip(AF_INET, host)) {
    // The resolver would read "010.0.0.1" as octal and "10.1" as 10.0.0.1.
    refuse(text, "has an invalid IPv4 address; write four numbers from 0 to 255, with no leading zeros");
  }
  return std::string(host);
}

uint16_t read_port(std::string_view text, std::string_view digits) {
  const auto port = parse_integer(digits);
  if (!port || *port < 0 || *port > UINT16_MAX) refuse(text, "has an invalid port; write a number up to 65535");
  return static_cast<uint16_t>(*port);
}

}  // namespace

Address Address::parse(std::string_view text) {
  // These two are not echoed, because they can hold a password.
  if (!text.starts_with(unix_prefix) && text.find("://") != std::string_view::npos) {
    throw std::invalid_argument("an address is not a URL; write only HOST:PORT");
  }
  if (!text.starts_with(unix_prefix) && text.find('@') != std::string_view::npos) {
    throw std::invalid_argument("an address takes no user or password; write only HOST:PORT");
  }
  if (std::ranges::any_of(text, [](unsigned char c) { return c < 0x20 || c == 0x7f; }))
    refuse(text, "has a control character; remove it");
  if (text.starts_with(unix_prefix)) return {.path = read_path(text)};
  if (text.starts_with('/')) refuse(text, "is a path; write a Unix socket as unix:/path");
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || text.ends_with(']')) {
    refuse(text, "needs a host and a port; write HOST:PORT, [IPV6]:PORT or unix:/path");
  }
  const uint16_t number = read_port(text, text.substr(colon + 1));
  return {.host = read_host(text, text.substr(0, colon)), .port = number};
}

std::string Address::text() const {
  if (is_unix()) return std::string(unix_prefix) + path;
  if (host.find(':') != std::string::npos) return fmt::format("[{}]:{}", host, port);
  return fmt::format("{}:{}", host, port);
}

}  // namespace treering::net
