#include "net/resolve.h"

#include <netdb.h>

#include <cstring>

namespace treering::net {
namespace {

Resolved resolve(const Address& address, int flags) {
  if (address.is_unix()) return {{Endpoint::of_path(address.path)}, {}};
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV | flags;
  addrinfo* found = nullptr;
  const int status = getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &found);
  if (status != 0) return {{}, std::string("cannot resolve its name: ") + gai_strerror(status)};
  Resolved resolved;
  for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
    Endpoint& endpoint = resolved.endpoints.emplace_back();
    std::memcpy(&endpoint.storage, each->ai_addr, each->ai_addrlen);
    endpoint.length = each->ai_addrlen;
  }
  freeaddrinfo(found);
  return resolved;
}

}  // namespace

Resolved resolve_now(const Address& address) {
  return resolve(address, 0);
}

void Lookup::start(Loop& loop, const Address& address, std::function<void(Resolved)> done) {
  cancel();
  if (Resolved numeric = resolve(address, AI_NUMERICHOST); numeric.error.empty()) return done(std::move(numeric));
  done_ = std::make_shared<std::function<void(Resolved)>>(std::move(done));
  loop.system().look_up(address, done_);
}

}  // namespace treering::net
