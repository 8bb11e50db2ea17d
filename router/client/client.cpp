#include "client/client.h"

#include "base/log.h"

namespace treering::client {
namespace {

/// A stalled client is read this far ahead.
constexpr size_t read_ahead = size_t{64} << 10;
/// A blocked one is read much further, since the end of its input is the only sign that it has gone.
constexpr size_t read_ahead_when_blocked = size_t{16} << 20;
constexpr net::Time linger_time{1000};
/// Enough for AUTH and HELLO.
constexpr resp::RequestLimits stranger_limits{
    .words = 10, .word_bytes = 16 << 10, .request_bytes = 32 << 10, .inline_bytes = 16 << 10};
constexpr size_t stranger_output = size_t{64} << 10;
/// Output may grow by this much between two looks at the limits.
constexpr size_t unchecked_output = size_t{16} << 10;
/// A call, its place on a lane, and a flow's copies of a small request.
constexpr size_t call_bytes = sizeof(Call) + 256;

}  // namespace

Client::Client(Home home, uint64_t client_id, net::Socket socket, const net::TlsContext* tls)
    : Session(home.loop, client_id, home.sessions.stock),
      limits_(home.limits),
      sessions_(home.sessions),
      budget_(home.budget),
      dispatcher_(home.dispatcher) {
  profile.connected_at = profile.active_at = loop.now();
  dispatcher_.on_connect(*this);
  stream_.adopt(std::move(socket), tls);
  if (role == Role::stranger || stream_.is_shaking_hands()) close_after(limits_.auth_timeout);
}

/// For a client that has just signed in, or been reset.
void Client::follow_role() {
  calls.check_at(0);
  role == Role::stranger ? close_after(limits_.auth_timeout) : deadline_.reset();
}

void Client::close_after(net::Time delay) {
  if (!deadline_) deadline_ = std::make_unique<net::Timer>(loop, [this] { time_out(); });
  deadline_->start(delay);
}

void Client::time_out() {
  if (state_ == State::lingering || state_ == State::closed) return close();
  const bool is_shaking_hands = stream_.is_shaking_hands();
  if (!is_shaking_hands && role != Role::stranger) return;
  log::info("closing client {} ({}): it did not {} within limits.auth_timeout", id,
            net::Endpoint::peer(stream_.descriptor()).text(),
            is_shaking_hands ? "finish the TLS handshake" : "authenticate");
  ++sessions_.closed_strangers;
  close();
}

void Client::on_input() {
  profile.active_at = loop.now();
  if (state_ != State::serving) return stream_.consume(stream_.input().size());
  serve();
  reckon();
}

bool Client::has_room() const {
  return !next.held_back && calls.size() < limits_.requests_in_flight &&
         calls.request_bytes() < limits_.bytes_in_flight;
}

void Client::serve() {
  resp::Framed& framed = dispatcher_.framed;
  stalled_ = false;
  while (state_ == State::serving && !stream_.input().empty()) {
    stalled_ = !has_room();
    if (stalled_) break;
    const bool is_stranger = role == Role::stranger;
    const resp::Status status = framer_.next(stream_.input(), is_stranger ? stranger_limits : limits_.request, framed);
    if (status == resp::Status::partial) break;
    if (status == resp::Status::invalid) {
      log::debug("client {}: protocol error: {}", id, framed.error);
      const std::string_view hint = is_stranger ? " (unauthenticated; limits are small before AUTH)" : "";
      dispatcher_.on_garbage(*this, resp::error("ERR Protocol error: " + framed.error + std::string(hint)));
      return close_after_replies();
    }
    dispatching_ = true;
    stalled_ = framed.command.size() > 0 && dispatcher_.dispatch(*this, framed.command) == Outcome::wait;
    dispatching_ = false;
    if (is_stranger != (role == Role::stranger)) follow_role();
    if (stalled_) break;
    if (state_ != State::closed) stream_.consume(framed.length);
  }
  calls.end_read();
  if (input_ended_) {
    if (!stalled_) close_after_replies();
    return;
  }
  stream_.set_reading(!stalled_ ||
                      stream_.input().size() < (is(Condition::blocked) ? read_ahead_when_blocked : read_ahead));
}

void Client::push(std::string_view frame, const std::shared_ptr<const Buffer>& block) {
  if (state_ == State::serving && calls.push(frame, block)) wake();
}

void Client::on_output(bool due) {
  due || state_ != State::serving ? wake() : loop.defer_briefly(*this);
}

size_t Client::most_unread() const {
  return role == Role::stranger ? stranger_output : limits_.unread_output;
}

void Client::on_output_mark(size_t unread) {
  if (unread <= most_unread()) return reckon();
  log::warn("closing client {} ({}): more than {} bytes of output are unread", id,
            net::Endpoint::peer(stream_.descriptor()).text(), most_unread());
  close();
}

size_t Client::bytes_outside_buffers() const {
  return calls.size() * call_bytes + calls.copied_bytes() + bytes_in_states() + stream_.output().overhead() +
         profile.name.size() + profile.library_name.size() + profile.library_version.size();
}

size_t Client::bytes_in_buffers() const {
  return stream_.input().size() + calls.request_bytes() + calls.arriving_bytes() + calls.unread() + stream_.pinned();
}

size_t Client::holding() const {
  return state_ == State::closed ? 0 : bytes_outside_buffers() + bytes_in_buffers();
}

/// Brings the budget up to date, which may close this client or others.
void Client::reckon() {
  const size_t outside = bytes_outside_buffers();
  if (state_ == State::closed) {
    last_input_.release();
    charge_.set(static_cast<ptrdiff_t>(outside) - static_cast<ptrdiff_t>(calls.arriving_bytes()));
    budget_.left_behind -= std::exchange(left_behind_, calls.request_bytes() + calls.copied_bytes());
    budget_.left_behind += left_behind_;
    return;
  }
  calls.check_at(std::min(calls.unread() + unchecked_output, most_unread()));
  charge_.set(static_cast<ptrdiff_t>(outside));
  budget_.note(outside + bytes_in_buffers());
  budget_.check();
}

void Client::run_deferred() {
  if (stalled_ && state_ == State::serving) {
    serve();
    stream_.keep_unconsumed();
  }
  stream_.flush();
  if (state_ == State::finishing && calls.empty() && stream_.output().empty() && stream_.unsent() == 0)
    finish_closing();
  // A flow that runs alone may be using what the client holds.
  if (state_ == State::closed && !next.held_back) dispatcher_.release(*this);
  const bool was_closed = state_ == State::closed;
  reckon();
  if (was_closed && calls.empty()) sessions_.remove(id);
}

/// Closing a socket that has unread input resets it, which can destroy the last replies on their way.
void Client::finish_closing() {
  if (peer_ended_ || !stream_.has_unread_input()) return close();
  state_ = State::lingering;
  stream_.end_output();
  stream_.set_reading(true);
  close_after(linger_time);
}

void Client::on_error(std::string_view why) {
  if (state_ != State::closed) log::debug("client {}: {}", id, why);
  close();
}

void Client::on_end() {
  peer_ended_ = true;
  state_ == State::lingering ? close() : end_input();
}

void Client::end_input() {
  input_ended_ = true;
  if (state_ != State::lingering) stream_.set_reading(false);
  dispatcher_.on_input_end(*this);
  if (!stalled_) close_after_replies();
  wake();
}

void Client::close_after_replies() {
  if (state_ != State::serving) return;
  state_ = State::finishing;
  // A client that sends all before it reads must be able to finish sending.
  if (!input_ended_) stream_.set_reading(true);
  wake();
}

void Client::close() {
  if (std::exchange(state_, State::closed) == State::closed) return;
  input_ended_ = true;
  sessions_.note_closed();
  // What can be is freed now, since the budget closes clients until it sees enough memory come back.
  last_input_ = stream_.close_and_take_input();
  if (!dispatching_) {
    last_input_.release();
    dispatcher_.on_close(*this);
  }
  calls.close();
  // A lane drops a reply for this client as soon as more of it comes.
  charge_.set(-static_cast<ptrdiff_t>(last_input_.capacity() + calls.arriving_bytes()));
  left_behind_ = calls.request_bytes() + calls.copied_bytes();
  budget_.left_behind += left_behind_;
  dispatcher_.on_input_end(*this);
  wake();
}

}  // namespace treering::client
