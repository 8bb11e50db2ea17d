#pragma once

#include <sys/socket.h>

#include <string>
#include <utility>

namespace treering::net {

/// A socket's descriptor, closed unless it is released.
class Socket {
 public:
  Socket() = default;
  explicit Socket(int descriptor) : descriptor_(descriptor) {}
  Socket(Socket&& other) noexcept : descriptor_(other.release()) {}
  Socket& operator=(Socket&& other) noexcept {
    std::swap(descriptor_, other.descriptor_);
    return *this;
  }
  ~Socket();

  explicit operator bool() const { return descriptor_ >= 0; }
  int descriptor() const { return descriptor_; }
  /// Sends a last message, as far as that works at once.
  void turn_away(std::string_view message) const;
  int release() { return std::exchange(descriptor_, -1); }

 private:
  int descriptor_ = -1;
};

/// An address as the system holds it.
struct Endpoint {
  sockaddr_storage storage{};
  socklen_t length = sizeof(storage);

  static Endpoint of_path(const std::string& path);
  static Endpoint local(int descriptor);
  static Endpoint peer(int descriptor);

  bool is_unix() const { return storage.ss_family == AF_UNIX; }
  /// A Unix socket counts too.
  bool is_loopback() const;
  bool has_host_of(const Endpoint& other) const;
  /// Whether a socket could be bound to it, were its port free.
  bool is_of_this_host() const;
  const sockaddr* raw() const;
  sockaddr* raw();
  /// "host:port", "[v6]:port" or "unix:path".
  std::string text() const;
};

}  // namespace treering::net
