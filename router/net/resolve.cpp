#include "net/resolve.h"

#include <netdb.h>

#include <cstring>

#include "net/handle.h"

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

struct Work {
  uv_work_t request;
  Address address;
  Resolved resolved;
  std::weak_ptr<std::function<void(Resolved)>> done;
};

}  // namespace

Resolved resolve_now(const Address& address) {
  return resolve(address, 0);
}

void Lookup::start(Loop& loop, const Address& address, std::function<void(Resolved)> done) {
  cancel();
  if (Resolved numeric = resolve(address, AI_NUMERICHOST); numeric.error.empty()) return done(std::move(numeric));
  done_ = std::make_shared<std::function<void(Resolved)>>(std::move(done));
  Work* work = std::make_unique<Work>(Work{{}, address, {}, done_}).release();
  work->request.data = work;
  const auto look_up = [](uv_work_t* request) {
    Work& running = *static_cast<Work*>(request->data);
    if (!running.done.expired()) running.resolved = resolve_now(running.address);
  };
  const auto report = [](uv_work_t* request, int) {
    const std::unique_ptr<Work> finished(static_cast<Work*>(request->data));
    if (const auto callback = finished->done.lock()) (*callback)(std::move(finished->resolved));
  };
  uv_queue_work(loop.handle(), &work->request, look_up, report);
}

}  // namespace treering::net
