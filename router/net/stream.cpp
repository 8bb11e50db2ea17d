#include "net/stream.h"

#include <netinet/tcp.h>

#include <array>
#include <cerrno>

#include "net/handle.h"

namespace treering::net {
namespace {

constexpr size_t chunks_per_write = 64;
/// A leftover up to this size is copied in front of the next read, in the loop's buffer. A longer one stays where it
/// is, and the next read goes behind it.
constexpr size_t least_read_room = size_t{32} << 10;
/// For fewer bytes, a copy costs less than a read of their own.
constexpr size_t least_expected = size_t{128} << 10;
/// CopyBudget is taken for at most this many times the bytes that have arrived, whatever is announced.
constexpr size_t most_room_per_byte = 16;

uv_buf_t as_buf(std::string_view bytes) {
  return {const_cast<char*>(bytes.data()), bytes.size()};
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

struct Stream::State {
  union {
    uv_stream_t stream;
    uv_tcp_t tcp;
    uv_pipe_t pipe;
  } handle;
  union {
    uv_connect_t connect;
    uv_write_t write;
  } request;
  Stream* owner;  ///< null once closed
  Buffer kept;    ///< ends with the owner's input, unless that is in the loop's buffer
  size_t expected = 0;
  std::vector<Outbox::Chunk> writing;
  std::unique_ptr<Tls> tls;
  Outbox::Chunk encrypting;
  std::string_view unencrypted;  ///< the rest of that chunk
  bool is_tls_client = false;

  static State& of(const uv_stream_t* stream) { return *static_cast<State*>(stream->data); }
};

Stream::Stream(Loop& loop, Handler& handler) : loop_(loop), handler_(handler) {}

Stream::~Stream() {
  close();
}

void Stream::open(Socket socket, bool is_unix) {
  state_ = std::make_unique<State>();
  state_->owner = this;
  if (is_unix) {
    uv_pipe_init(loop_.handle(), &state_->handle.pipe, 0);
    uv_pipe_open(&state_->handle.pipe, socket.release());
  } else {
    tune_tcp(socket.descriptor());
    uv_tcp_init(loop_.handle(), &state_->handle.tcp);
    uv_tcp_open(&state_->handle.tcp, socket.release());
  }
  state_->handle.stream.data = state_.get();
}

void Stream::adopt(Socket socket, const TlsContext* tls) {
  const bool is_unix = Endpoint::local(socket.descriptor()).is_unix();
  open(std::move(socket), is_unix);
  if (tls != nullptr && !is_unix) state_->tls = std::make_unique<Tls>(*tls, "");
  set_reading(true);
}

void Stream::connect(const Address& address, std::shared_ptr<const TlsContext> tls) {
  client_tls_ = std::move(tls);
  host_ = address.host;
  lookup_.start(loop_, address, [this](Resolved resolved) {
    untried_ = std::move(resolved.endpoints);
    connect_next(resolved.error);
  });
}

void Stream::connect_next(std::string_view last_error) {
  close();
  if (untried_.empty()) return handler_.on_error(last_error);
  const Endpoint endpoint = untried_.front();
  untried_.erase(untried_.begin());

  Socket socket(::socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket) return connect_next(uv_strerror(-errno));
  if (endpoint.is_unix()) {
    // A Unix socket connects or fails at once.
    if (::connect(socket.descriptor(), endpoint.raw(), endpoint.length) != 0) return connect_next(uv_strerror(-errno));
    adopt(std::move(socket));
    return handler_.on_connected();
  }
  open(std::move(socket), false);
  const int started = uv_tcp_connect(&state_->request.connect, &state_->handle.tcp, endpoint.raw(),
                                     [](uv_connect_t* request, int status) {
                                       Stream* self = State::of(request->handle).owner;
                                       if (self == nullptr) return;
                                       if (status < 0) return self->connect_next(uv_strerror(status));
                                       self->connected();
                                     });
  if (started < 0) connect_next(uv_strerror(started));
}

void Stream::connected() {
  set_reading(true);
  if (!client_tls_) return handler_.on_connected();
  state_->tls = std::make_unique<Tls>(*client_tls_, host_);
  state_->is_tls_client = true;
  write_raw(state_->tls->output);
}

/// Without this, the peer takes the end of the connection for an attack or a fault.
void Stream::say_goodbye() {
  Tls* tls = state_->tls.get();
  if (tls == nullptr || unsent() > 0) return;
  tls->say_goodbye();
  if (tls->output.empty()) return;
  const Buffer alert = tls->output.take_chunk();
  send(descriptor(), alert.view().data(), alert.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

void Stream::close() {
  lookup_.cancel();
  output_.clear();
  if (!state_) return;
  say_goodbye();
  state_->owner = nullptr;
  State& state = *state_;
  close_and_free(std::move(state_));
  // libuv sends nothing more, and the memory may be needed before it frees the state.
  state.writing.clear();
  state.encrypting = {};
  if (state.tls) state.tls->output.clear();
  input_ = {};
  reading_ = false;
}

Buffer Stream::close_and_take_input() {
  Buffer kept = state_ ? std::move(state_->kept) : Buffer();
  close();
  return kept;
}

bool Stream::is_shaking_hands() const {
  return state_ && state_->tls && !state_->tls->is_established();
}

int Stream::descriptor() const {
  int descriptor = -1;
  if (state_) uv_fileno(as_handle(&state_->handle), &descriptor);
  return descriptor;
}

void Stream::set_reading(bool reading) {
  if (reading == reading_ || !state_) return;
  reading_ = reading;
  if (!reading) {
    uv_read_stop(&state_->handle.stream);
    return;
  }
  const auto find_room = [](uv_handle_t* handle, size_t, uv_buf_t* room) {
    State& state = *static_cast<State*>(handle->data);
    Stream& self = *state.owner;
    const size_t unconsumed = self.input_.size();
    const std::span<char> shared = self.loop_.read_buffer();
    if (unconsumed <= least_read_room || state.tls) {
      *room = {shared.data() + least_read_room, shared.size() - least_read_room};
      return;
    }
    room->base = state.kept.room(self.wanted_room());
    room->len = std::min({state.kept.spare(), size_t{1} << 20, state.expected > 0 ? state.expected : SIZE_MAX});
    self.input_ = {room->base - unconsumed, unconsumed};
  };
  uv_read_start(&state_->handle.stream, find_room, [](uv_stream_t* stream, ssize_t count, const uv_buf_t* room) {
    if (Stream* self = State::of(stream).owner) self->received(count, room->base);
  });
}

void Stream::expect(size_t count) {
  if (count >= least_expected && state_ && !state_->tls) state_->expected = count;
}

size_t Stream::wanted_room() const {
  if (input_.size() <= least_read_room || state_->tls) return 0;
  return state_->expected > 0 ? std::min(state_->expected, most_room_per_byte * input_.size()) : least_read_room;
}

Buffer Stream::take_buffer(std::string_view consumed) {
  if (!state_ || consumed.data() != state_->kept.view().data() || consumed.size() != state_->kept.size()) return {};
  return std::move(state_->kept);
}

bool Stream::has_unread_input() const {
  char byte = 0;
  return !input_.empty() || recv(descriptor(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) > 0;
}

void Stream::received(ptrdiff_t count, const char* bytes) {
  if (count == 0) return;
  loop_.read_clock();
  if (count < 0) {
    set_reading(false);
    return count == UV_EOF ? handler_.on_end() : handler_.on_error(uv_strerror(static_cast<int>(count)));
  }
  State& state = *state_;
  if (state.tls) return decrypt({bytes, static_cast<size_t>(count)});
  state.expected -= std::min<size_t>(state.expected, count);
  const size_t unconsumed = input_.size();
  if (unconsumed > least_read_room) {
    state.kept.commit(count);
  } else {
    if (unconsumed > 0)
      std::memcpy(loop_.read_buffer().data() + least_read_room - unconsumed, input_.data(), unconsumed);
    state.kept.release();
  }
  input_ = {bytes - unconsumed, unconsumed + count};
  handler_.on_input();
  if (state.owner != nullptr) keep_unconsumed();
}

void Stream::decrypt(std::string_view bytes) {
  State& state = *state_;
  Tls& tls = *state.tls;
  const bool was_established = tls.is_established();
  const size_t start = state.kept.size() - input_.size();
  const Tls::Outcome outcome = tls.decrypt(bytes, state.kept);
  input_ = state.kept.view().substr(start);
  const auto is_open = [&state] { return state.owner != nullptr; };
  if (outcome == Tls::Outcome::failed) {
    const std::string why = tls.failure();
    write_raw(tls.output);
    if (is_open()) handler_.on_error(why);
    return;
  }
  write_raw(tls.output);
  if (is_open() && !was_established && tls.is_established())
    state.is_tls_client ? handler_.on_connected() : handler_.on_written();
  if (is_open() && !input_.empty()) handler_.on_input();
  if (is_open()) keep_unconsumed();
  if (!is_open() || outcome != Tls::Outcome::ended) return;
  set_reading(false);
  handler_.on_end();
}

void Stream::keep_unconsumed() {
  if (!state_) return;
  Buffer& kept = state_->kept;
  if (input_.empty()) return kept.release();
  // Copying only when more than half has been consumed keeps the total time linear.
  if (!kept.empty() && 2 * input_.size() >= kept.size()) return;
  Buffer rest;
  rest.room(input_.size() + wanted_room());
  rest.append(input_);
  kept = std::move(rest);
  input_ = kept.view();
}

void Stream::flush() {
  state_ && state_->tls ? write_encrypted() : write_raw(output_);
}

/// Each peer needs its own encrypted copy, so little is encrypted ahead of what the system takes.
void Stream::write_encrypted() {
  constexpr size_t most_at_once = size_t{64} << 10;
  State& state = *state_;
  Tls& tls = *state.tls;
  const auto has_plain = [&] { return !state.unencrypted.empty() || !output_.empty(); };
  while (state.owner != nullptr && state.writing.empty() && tls.is_established() &&
         (has_plain() || !tls.output.empty())) {
    while (has_plain() && tls.output.size() < most_at_once) {
      if (state.unencrypted.empty()) {
        state.encrypting = output_.pop_chunk();
        state.unencrypted = state.encrypting.view();
        taken_ += state.unencrypted.size();
      }
      const std::string_view piece = state.unencrypted.substr(0, most_at_once);
      state.unencrypted.remove_prefix(piece.size());
      tls.encrypt(piece);
    }
    if (state.unencrypted.empty()) state.encrypting = {};
    // To go on would leave a hole in the stream.
    if (!tls.failure().empty()) return handler_.on_error(tls.failure());
    write_raw(tls.output);
  }
}

void Stream::write_raw(Outbox& outbox) {
  while (state_ && state_->writing.empty() && !outbox.empty()) {
    std::array<uv_buf_t, chunks_per_write> bufs;
    const size_t count = std::min(outbox.chunks(), bufs.size());
    for (size_t i = 0; i < count; ++i) bufs[i] = as_buf(outbox.chunk(i));
    const int result = uv_try_write(&state_->handle.stream, bufs.data(), static_cast<unsigned>(count));
    if (result < 0 && result != UV_EAGAIN) return handler_.on_error(uv_strerror(result));
    size_t written = std::max(result, 0);
    if (!state_->tls) taken_ += written;
    for (size_t i = 0; i < count; ++i) {
      if (written < bufs[i].len) return write_later(outbox, written);
      written -= bufs[i].len;
      outbox.drop_chunk();
    }
  }
}

void Stream::write_later(Outbox& outbox, size_t skip) {
  std::array<uv_buf_t, chunks_per_write> bufs;
  unsigned count = 0;
  for (; count < bufs.size() && !outbox.empty(); ++count) {
    bufs[count] = as_buf(state_->writing.emplace_back(outbox.pop_chunk()).view().substr(count == 0 ? skip : 0));
    if (!state_->tls) taken_ += bufs[count].len;
  }
  const int started =
      uv_write(&state_->request.write, &state_->handle.stream, bufs.data(), count, [](uv_write_t* request, int status) {
        State& state = State::of(request->handle);
        state.writing.clear();
        if (state.owner == nullptr) return;
        if (status >= 0 && state.tls) state.owner->write_raw(state.tls->output);
        if (state.owner == nullptr) return;
        status < 0 ? state.owner->handler_.on_error(uv_strerror(status)) : state.owner->handler_.on_written();
      });
  if (started < 0) handler_.on_error(uv_strerror(started));
}

size_t Stream::unsent() const {
  if (!state_) return 0;
  return state_->handle.stream.write_queue_size +
         (state_->tls ? state_->tls->output.size() + state_->unencrypted.size() : 0);
}

size_t Stream::pinned() const {
  if (!state_ || state_->writing.empty()) return 0;
  size_t capacity = state_->encrypting.own.capacity();
  for (const Outbox::Chunk& chunk : state_->writing) capacity += chunk.own.capacity();
  return capacity - std::min(capacity, unsent());
}

void Stream::end_output() {
  if (!state_) return;
  say_goodbye();
  shutdown(descriptor(), SHUT_WR);
}

}  // namespace treering::net
