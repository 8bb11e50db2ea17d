#include "net/socket.h"

#include <netdb.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cerrno>

namespace treering::net {

Socket::~Socket() {
  if (descriptor_ >= 0) close(descriptor_);
}

void Socket::turn_away(std::string_view message) const {
  // Unread input would make the close a reset, which can overtake the message.
  std::array<char, 4096> unread{};
  recv(descriptor_, unread.data(), unread.size(), MSG_DONTWAIT);
  send(descriptor_, message.data(), message.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

Endpoint Endpoint::of_path(const std::string& path) {
  Endpoint endpoint;
  auto& address = reinterpret_cast<sockaddr_un&>(endpoint.storage);
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, sizeof(address.sun_path) - 1);
  endpoint.length = sizeof(address);
  return endpoint;
}

Endpoint Endpoint::local(int descriptor) {
  Endpoint endpoint;
  getsockname(descriptor, endpoint.raw(), &endpoint.length);
  return endpoint;
}

Endpoint Endpoint::peer(int descriptor) {
  Endpoint endpoint;
  getpeername(descriptor, endpoint.raw(), &endpoint.length);
  return endpoint;
}

bool Endpoint::is_loopback() const {
  const std::string name = text();
  return is_unix() || name.starts_with("127.") || name.starts_with("[::1]") || name.starts_with("[::ffff:127.");
}

bool Endpoint::has_host_of(const Endpoint& other) const {
  const auto host = [](const std::string& name) { return name.substr(0, name.rfind(':')); };
  return storage.ss_family != AF_UNSPEC && host(text()) == host(other.text());
}

bool Endpoint::is_of_this_host() const {
  if (is_unix()) return true;
  const Socket probe(socket(storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  return probe && (bind(probe.descriptor(), raw(), length) == 0 || errno != EADDRNOTAVAIL);
}

const sockaddr* Endpoint::raw() const {
  return reinterpret_cast<const sockaddr*>(&storage);
}

sockaddr* Endpoint::raw() {
  return reinterpret_cast<sockaddr*>(&storage);
}

std::string Endpoint::text() const {
  if (is_unix()) return std::string("unix:") + reinterpret_cast<const sockaddr_un&>(storage).sun_path;
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (getnameinfo(raw(), length, host.data(), host.size(), port.data(), port.size(), NI_NUMERICHOST | NI_NUMERICSERV) !=
      0) {
    return "?:0";
  }
  const std::string name = host.data();
  return (storage.ss_family == AF_INET6 ? "[" + name + "]" : name) + ":" + port.data();
}

}  // namespace treering::net
