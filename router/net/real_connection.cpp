#include "net/real_connection.h"

#include <netinet/tcp.h>

#include <cstddef>

namespace treering::net {
namespace {

static_assert(sizeof(uv_buf_t) == sizeof(iovec) && offsetof(uv_buf_t, len) == offsetof(iovec, iov_len));

const uv_buf_t* as_bufs(std::span<const iovec> pieces) {
  return reinterpret_cast<const uv_buf_t*>(pieces.data());
}

template <typename Handle>
Connection::Owner& owner_of(Handle* handle) {
  return *static_cast<Connection::Owner*>(handle->data);
}

/// libuv reports the requests that a close has cancelled.
bool is_open(uv_stream_t* stream) {
  return uv_is_closing(as_handle(stream)) == 0;
}

/// Sends small writes at once, and finds a peer that has vanished within about two minutes.
void tune_tcp(int descriptor) {
  const auto set = [descriptor](int level, int option, int value) {
    setsockopt(descriptor, level, option, &value, sizeof(value));
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 60);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 15);
  set(IPPROTO_TCP, TCP_KEEPCNT, 4);
}

}  // namespace

RealConnection::RealConnection(uv_loop_t& loop, Socket socket, bool is_unix, Owner& owner) {
  if (is_unix) {
    uv_pipe_init(&loop, &handle_.pipe, 0);
    uv_pipe_open(&handle_.pipe, socket.release());
  } else {
    tune_tcp(socket.descriptor());
    uv_tcp_init(&loop, &handle_.tcp);
    uv_tcp_open(&handle_.tcp, socket.release());
  }
  handle_.stream.data = &owner;
}

int RealConnection::connect(const Endpoint& endpoint) {
  return uv_tcp_connect(&request_.connect, &handle_.tcp, endpoint.raw(), [](uv_connect_t* request, int status) {
    if (is_open(request->handle)) owner_of(request->handle).on_connect(status);
  });
}

int RealConnection::descriptor() const {
  int descriptor = -1;
  uv_fileno(&handle_.any, &descriptor);
  return descriptor;
}

void RealConnection::set_reading(bool reading) {
  if (!reading) {
    uv_read_stop(&handle_.stream);
    return;
  }
  const auto find_room = [](uv_handle_t* handle, size_t, uv_buf_t* room) {
    const std::span<char> found = owner_of(handle).read_room();
    *room = {found.data(), found.size()};
  };
  uv_read_start(&handle_.stream, find_room, [](uv_stream_t* stream, ssize_t count, const uv_buf_t* room) {
    if (count > 0) return owner_of(stream).on_read({room->base, static_cast<size_t>(count)});
    if (count < 0 && is_open(stream)) owner_of(stream).on_read_end(count == UV_EOF ? 0 : static_cast<int>(count));
  });
}

bool RealConnection::has_input() const {
  char byte = 0;
  return recv(descriptor(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) > 0;
}

ptrdiff_t RealConnection::try_write(std::span<const iovec> pieces) {
  const int result = uv_try_write(&handle_.stream, as_bufs(pieces), static_cast<unsigned>(pieces.size()));
  return result == UV_EAGAIN ? 0 : result;
}

int RealConnection::write(std::span<const iovec> pieces) {
  return uv_write(&request_.write, &handle_.stream, as_bufs(pieces), static_cast<unsigned>(pieces.size()),
                  [](uv_write_t* request, int status) {
                    if (is_open(request->handle)) owner_of(request->handle).on_write(status);
                  });
}

void RealConnection::end_output() {
  shutdown(descriptor(), SHUT_WR);
}

void RealConnection::close(std::unique_ptr<Owner> owner) {
  handle_.any.data = owner.release();
  uv_close(&handle_.any, [](uv_handle_t* closed) { const std::unique_ptr<Owner> last(&owner_of(closed)); });
}

}  // namespace treering::net
