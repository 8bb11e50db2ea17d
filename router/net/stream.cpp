#include "net/stream.h"

#include <array>

#include "net/handle.h"

namespace treering::net {
namespace {

constexpr size_t chunks_per_write = 64;
/// A leftover up to this size is copied in front of the next read, in the loop's buffer. A longer one stays where it
/// is, and the next read goes behind it.
constexpr size_t least_read_room = size_t{32} << 10;
/// For fewer bytes, a copy costs less than a read of their own.
constexpr size_t least_expected = size_t{128} << 10;
/// Room is taken for at most this many times the bytes that have arrived, whatever is announced.
constexpr size_t most_room_per_byte = 16;

iovec as_piece(std::string_view bytes) {
  return {const_cast<char*>(bytes.data()), bytes.size()};
}

}  // namespace

/// What lasts for one connection, and after it until control returns to the loop.
struct Stream::State final : Connection::Owner {
  explicit State(Stream& stream) : owner(&stream) {}

  void on_connect(int error) override { error < 0 ? owner->connect_next(uv_strerror(error)) : owner->connected(); }
  std::span<char> read_room() override { return owner->read_room(); }
  void on_read(std::span<const char> bytes) override { owner->received(bytes); }
  void on_read_end(int error) override { owner->input_ended(error); }
  void on_write(int error) override { owner->written(error); }

  std::unique_ptr<Connection> connection;
  Stream* owner;  ///< null once closed
  Buffer kept;    ///< ends with the owner's input, unless that is in the loop's buffer
  size_t expected = 0;
  std::vector<Outbox::Chunk> writing;
  std::unique_ptr<Tls> tls;
  Outbox::Chunk encrypting;
  std::string_view unencrypted;  ///< the rest of that chunk
  bool is_tls_client = false;
};

Stream::Stream(Loop& loop, Handler& handler) : loop_(loop), handler_(handler) {}

Stream::~Stream() {
  close();
}

void Stream::adopt(Socket socket, const TlsContext* tls) {
  const bool is_unix = Endpoint::local(socket.descriptor()).is_unix();
  state_ = std::make_unique<State>(*this);
  state_->connection = loop_.system().adopt(std::move(socket), is_unix, *state_);
  if (tls != nullptr && !is_unix) state_->tls = std::make_unique<Tls>(*tls, "");
  may_have_unsent_ = state_->tls != nullptr;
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

  auto state = std::make_unique<State>(*this);
  System::Attempt attempt = loop_.system().connect(endpoint, *state);
  state->connection = std::move(attempt.connection);
  if (state->connection) state_ = std::move(state);
  if (attempt.error < 0) return connect_next(uv_strerror(attempt.error));
  if (!endpoint.is_unix()) return;
  set_reading(true);
  handler_.on_connected();
}

void Stream::connected() {
  set_reading(true);
  if (!client_tls_) return handler_.on_connected();
  state_->tls = std::make_unique<Tls>(*client_tls_, host_);
  state_->is_tls_client = true;
  may_have_unsent_ = true;
  write_raw(state_->tls->output);
}

/// Without this, the peer takes the end of the connection for an attack or a fault.
void Stream::say_goodbye() {
  Tls* tls = state_->tls.get();
  if (tls == nullptr || unsent() > 0) return;
  tls->say_goodbye();
  if (tls->output.empty()) return;
  const Buffer alert = tls->output.take_chunk();
  const iovec piece = as_piece(alert.view());
  state_->connection->try_write({&piece, 1});
}

void Stream::close() {
  lookup_.cancel();
  output_.clear();
  if (!state_) return;
  say_goodbye();
  state_->owner = nullptr;
  State& state = *state_;
  state.connection->close(std::move(state_));
  // The system sends nothing more, and the memory may be needed before it frees the state.
  state.writing.clear();
  state.encrypting = {};
  if (state.tls) state.tls->output.clear();
  input_ = {};
  reading_ = may_have_unsent_ = false;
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
  return state_ ? state_->connection->descriptor() : -1;
}

void Stream::set_reading(bool reading) {
  if (reading == reading_ || !state_) return;
  reading_ = reading;
  state_->connection->set_reading(reading);
}

inline std::span<char> Stream::read_room() {
  State& state = *state_;
  const size_t unconsumed = input_.size();
  if (unconsumed <= least_read_room || state.tls) return loop_.read_buffer().subspan(least_read_room);
  char* room = state.kept.room(wanted_room());
  input_ = {room - unconsumed, unconsumed};
  return {room, std::min({state.kept.spare(), size_t{1} << 20, state.expected > 0 ? state.expected : SIZE_MAX})};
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
  return !input_.empty() || (state_ && state_->connection->has_input());
}

void Stream::input_ended(int error) {
  loop_.read_clock();
  set_reading(false);
  error < 0 ? handler_.on_error(uv_strerror(error)) : handler_.on_end();
}

void Stream::received(std::span<const char> bytes) {
  loop_.read_clock();
  State& state = *state_;
  const size_t count = bytes.size();
  if (state.tls) return decrypt({bytes.data(), count});
  state.expected -= std::min(state.expected, count);
  const size_t unconsumed = input_.size();
  if (unconsumed > least_read_room) {
    state.kept.commit(count);
  } else {
    if (unconsumed > 0)
      std::memcpy(loop_.read_buffer().data() + least_read_room - unconsumed, input_.data(), unconsumed);
    state.kept.release();
  }
  input_ = {bytes.data() - unconsumed, unconsumed + count};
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
    std::array<iovec, chunks_per_write> pieces;
    const size_t count = std::min(outbox.chunks(), pieces.size());
    for (size_t i = 0; i < count; ++i) pieces[i] = as_piece(outbox.chunk(i));
    const ptrdiff_t result = state_->connection->try_write({pieces.data(), count});
    if (result < 0) return handler_.on_error(uv_strerror(static_cast<int>(result)));
    size_t taken = result;
    if (!state_->tls) taken_ += taken;
    for (size_t i = 0; i < count; ++i) {
      if (taken < pieces[i].iov_len) return write_later(outbox, taken);
      taken -= pieces[i].iov_len;
      outbox.drop_chunk();
    }
  }
}

void Stream::write_later(Outbox& outbox, size_t skip) {
  std::array<iovec, chunks_per_write> pieces;
  size_t count = 0;
  may_have_unsent_ = true;
  for (; count < pieces.size() && !outbox.empty(); ++count) {
    pieces[count] = as_piece(state_->writing.emplace_back(outbox.pop_chunk()).view().substr(count == 0 ? skip : 0));
    if (!state_->tls) taken_ += pieces[count].iov_len;
  }
  if (const int error = state_->connection->write({pieces.data(), count}); error < 0)
    handler_.on_error(uv_strerror(error));
}

void Stream::written(int error) {
  State& state = *state_;
  state.writing.clear();
  may_have_unsent_ = state.tls != nullptr;
  if (error < 0) return handler_.on_error(uv_strerror(error));
  if (state.tls) write_raw(state.tls->output);
  if (state.owner != nullptr) handler_.on_written();
}

size_t Stream::count_unsent() const {
  const size_t here = state_->tls ? state_->tls->output.size() + state_->unencrypted.size() : 0;
  return state_->writing.empty() ? here : here + state_->connection->unsent();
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
  state_->connection->end_output();
}

}  // namespace treering::net
