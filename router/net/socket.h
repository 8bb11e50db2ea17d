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
  /// Whether a socket could be bound to it, were its port free.
  bool is_of_this_host() const;
  const sockaddr* raw() const;
  sockaddr* raw();
  /// "host:port", "[v6]:port" or "unix:path".
  std::string text() const;
};

}  // namespace treering::net
