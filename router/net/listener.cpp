#include "net/listener.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

#include "base/log.h"
#include "net/handle.h"

namespace treering::net {
namespace {

constexpr Time pause_after_failure{100};

Socket make_socket(const Endpoint& endpoint) {
  Socket socket(::socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket) throw std::runtime_error(uv_strerror(-errno));
  return socket;
}

/// A router that was killed leaves its socket file behind. Anything else at that path is left alone.
void remove_stale_socket(const Endpoint& endpoint) {
  const std::string path = Address::parse(endpoint.text()).path;
  struct stat status {};
  if (lstat(path.c_str(), &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) throw std::runtime_error("that file exists and is not a socket; choose another path");
  const Socket probe = make_socket(endpoint);
  if (connect(probe.descriptor(), endpoint.raw(), endpoint.length) != 0 && errno == ECONNREFUSED) unlink(path.c_str());
}

void check_mode_set(int result) {
  if (result != 0) throw std::runtime_error(std::string("cannot set socket_mode: ") + uv_strerror(-errno));
}

void check_bound(int result) {
  if (result == 0) return;
  const int error = errno;
  throw std::runtime_error(std::string(uv_strerror(-error)) +
                           (error == EADDRINUSE ? "; stop the program that listens there, or choose another address"
                                                : "; choose another address"));
}

Socket bind_socket(const Endpoint& endpoint, const std::optional<unsigned>& mode) {
  Socket socket = make_socket(endpoint);
  const int on = 1;
  if (endpoint.is_unix()) remove_stale_socket(endpoint);
  setsockopt(socket.descriptor(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  if (endpoint.storage.ss_family == AF_INET6)
    setsockopt(socket.descriptor(), IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof(on));
  // bind() makes the file with the descriptor's mode less the umask, and chmod() gives back what the umask took.
  const bool sets_mode = mode && endpoint.is_unix();
  if (sets_mode) check_mode_set(fchmod(socket.descriptor(), *mode));
  check_bound(bind(socket.descriptor(), endpoint.raw(), endpoint.length));
  if (sets_mode) check_mode_set(chmod(Address::parse(endpoint.text()).path.c_str(), *mode));
  check_bound(listen(socket.descriptor(), SOMAXCONN));
  return socket;
}

}  // namespace

struct Listener::State {
  uv_poll_t handle;
};

Listener::Listener(Loop& loop, const Endpoint& endpoint, std::function<void(Socket)> accepted,
                   const std::optional<unsigned>& mode)
    : socket_(bind_socket(endpoint, mode)),
      address_(Address::parse(Endpoint::local(socket_.descriptor()).text())),
      accepted_(std::move(accepted)),
      pause_(loop, [this] { watch(); }),
      state_(std::make_unique<State>()) {
  check(uv_poll_init(loop.system().handle(), &state_->handle, socket_.descriptor()), "cannot watch the socket");
  state_->handle.data = this;
  watch();
}

Listener::~Listener() {
  close_and_free(std::move(state_));
  if (address_.is_unix()) unlink(address_.path.c_str());
}

void Listener::watch() {
  uv_poll_start(&state_->handle, UV_READABLE,
                [](uv_poll_t* handle, int, int) { static_cast<Listener*>(handle->data)->accept_all(); });
}

void Listener::accept_all() {
  while (Socket socket{accept4(socket_.descriptor(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC)}) {
    failing_ = false;
    accepted_(std::move(socket));
  }
  const int error = errno;
  if (error == EAGAIN || error == EINTR || error == ECONNABORTED) return;
  // The connection stays in the backlog, so without a pause the loop would spin.
  if (!failing_) log::warn("cannot accept clients on {}: {}", address_.text(), uv_strerror(-error));
  failing_ = true;
  uv_poll_stop(&state_->handle);
  pause_.start(pause_after_failure);
}

}  // namespace treering::net
