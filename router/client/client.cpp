#include "client/client.h"

#include "base/log.h"
#include "route/access.h"
#include "route/budget.h"
#include "route/copy_read.h"
#include "route/dispatch.h"
#include "route/hot.h"
#include "route/slowlog.h"
#include "route/stats.h"

namespace treering::client {
namespace {

/// Replies are held for one write up to this size.
constexpr size_t most_held_output = size_t{64} << 10;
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
/// A call, its place on a lane, and a flow's copies of a request of up to `least_copied` bytes.
constexpr size_t call_bytes = sizeof(route::Call) + 256;
constexpr size_t least_copied = 128;

inline void judge(route::Call& call, std::string_view reply) {
  call.failed = reply.starts_with('-');
  if (call.failed || call.fate == route::Fate::ran_queue) route::note_errors(call, reply);
}

inline void mark_finished(route::Call& call, std::string_view reply) {
  if (!call.writes.empty()) route::end_writes(call);
  call.ticket.reset();
  judge(call, reply);
  call.finished = true;
}

}  // namespace

Client::Client(route::Context& owner, uint64_t client_id, net::Socket socket)
    : Session(owner, client_id), limits_(owner.config.limits), stream_(owner.loop, *this) {
  connected_at = active_at = context.loop.now();
  role = route::first_role(context);
  mode.db = context.config.default_db;
  stream_.adopt(std::move(socket), context.config.tls_context.get());
  if (role == route::Role::stranger || stream_.is_shaking_hands()) close_after(limits_.auth_timeout);
}

/// For a client that has just signed in, or been reset.
void Client::follow_role() {
  check_at_ = 0;
  role == route::Role::stranger ? close_after(limits_.auth_timeout) : deadline_.reset();
}

void Client::close_after(net::Time delay) {
  if (!deadline_) deadline_ = std::make_unique<net::Timer>(context.loop, [this] { time_out(); });
  deadline_->start(delay);
}

void Client::time_out() {
  if (state_ == State::lingering || state_ == State::closed) return close();
  const bool is_shaking_hands = stream_.is_shaking_hands();
  if (!is_shaking_hands && role != route::Role::stranger) return;
  log::info("closing client {} ({}): it did not {} within limits.auth_timeout", id,
            net::Endpoint::peer(stream_.descriptor()).text(),
            is_shaking_hands ? "finish the TLS handshake" : "authenticate");
  ++context.counters.closed_strangers;
  close();
}

void Client::on_input() {
  active_at = context.loop.now();
  if (state_ != State::serving) return stream_.consume(stream_.input().size());
  serve();
  reckon();
}

bool Client::has_room() const {
  return !exclusive && calls.size() < limits_.requests_in_flight && request_bytes_ < limits_.bytes_in_flight;
}

void Client::serve() {
  resp::Framed& framed = context.framed;
  stalled_ = false;
  while (state_ == State::serving && !stream_.input().empty()) {
    stalled_ = !has_room();
    if (stalled_) break;
    const bool is_stranger = role == route::Role::stranger;
    const resp::Status status = framer_.next(stream_.input(), is_stranger ? stranger_limits : limits_.request, framed);
    if (status == resp::Status::partial) break;
    if (status == resp::Status::invalid) {
      log::debug("client {}: protocol error: {}", id, framed.error);
      context.stats->count_error("ERR");
      reply(resp::error("ERR Protocol error: " + framed.error +
                        (is_stranger ? " (unauthenticated; limits are small before AUTH)" : "")));
      return close_after_replies();
    }
    stalled_ = framed.command.size() > 0 && route::dispatch(*this, framed.command) == route::Outcome::wait;
    if (is_stranger != (role == route::Role::stranger)) follow_role();
    if (stalled_) break;
    if (state_ != State::closed) stream_.consume(framed.length);
  }
  if (!calls.empty()) calls.back()->ends_read = true;
  if (input_ended) {
    if (!stalled_) close_after_replies();
    return;
  }
  stream_.set_reading(!stalled_ ||
                      stream_.input().size() < (blocked_on.empty() ? read_ahead : read_ahead_when_blocked));
}

route::Call& Client::open_call(size_t request_bytes) {
  calls.push_back(context.calls.take());
  route::Call& call = *calls.back();
  call.session = this;
  call.request_bytes = request_bytes;
  call.position = call.opened_as = ++context.last_position;
  call.only_key.reset();
  call.reach = reach;
  call.spec = last_command;
  call.started_at = started_at;
  call.failed = false;
  call.fate = fate;
  call.copied_bytes = 0;
  if (fate == route::Fate::ran_queue) {
    for (const route::Queued& queued : transaction.queued) call.steps.push_back({queued.spec});
    call.copied_bytes = transaction.bytes;
  }
  call.head_size = static_cast<uint8_t>(starting.copy(call.head.data(), call.head.size()));
  call.finished = call.ends_read = false;
  call.silent = reply_mode == route::ReplyMode::off || reply_mode == route::ReplyMode::skip;
  request_bytes_ += request_bytes;
  if (request_bytes > least_copied && (last_command == nullptr || !is_plain(last_command->route)))
    call.copied_bytes = 2 * request_bytes;
  copied_bytes_ += call.copied_bytes;
  return call;
}

void Client::finish(route::Call& call, std::string_view reply) {
  mark_finished(call, reply);
  arriving_bytes_ -= std::exchange(call.arriving_bytes, 0);
  if (&call != calls.front().get()) return hold(call, reply);
  if (!call.reply.empty()) hold(call, {});
  if (!call.silent && can_take_output(reply.size())) stream_.output().append(reply);
  deliver();
}

void Client::finish(route::Call& call, Buffer reply) {
  mark_finished(call, reply.view());
  arriving_bytes_ -= std::exchange(call.arriving_bytes, 0);
  hold(call, {});
  if (!call.silent && can_take_output(reply.size())) {
    held_bytes_ += reply.size();
    call.reply = std::move(reply);
  }
  if (&call == calls.front().get()) deliver();
}

void Client::offer(route::Call& call, std::string_view reply) {
  judge(call, reply);
  hold(call, reply);
  if (&call == calls.front().get()) deliver();
}

/// Replaces any reply that the call holds.
void Client::hold(route::Call& call, std::string_view reply) {
  held_bytes_ -= call.reply.size();
  call.reply.release();
  if (call.silent || !can_take_output(reply.size())) return;
  call.reply.append(reply);
  held_bytes_ += reply.size();
}

/// One write for all the commands of one read costs much less than one for each shard that answers.
void Client::deliver() {
  bool write_now = state_ != State::serving;
  while (!calls.empty()) {
    route::Call& next = *calls.front();
    if (!next.finished && (next.copy_read == nullptr || !route::CopyRead::confirm(next))) break;
    std::unique_ptr<route::Call> call = calls.pop_front();
    if (call->started_at != 0) route::record(*call);
    write_now = write_now || call->ends_read;
    request_bytes_ -= call->request_bytes;
    copied_bytes_ -= call->copied_bytes;
    if (!call->reply.empty()) {
      held_bytes_ -= call->reply.size();
      stream_.output().append(std::move(call->reply));
    }
    context.calls.give(std::move(call));
  }
  if (write_now || calls.empty() || stream_.output().size() >= most_held_output) return wake();
  context.loop.defer_briefly(*this);
}

bool Client::charge(ptrdiff_t bytes) {
  const bool open = bytes < 0 || can_take_output(bytes);
  held_bytes_ += bytes;
  return open;
}

bool Client::await_reply(route::Call& call, size_t bytes) {
  arriving_bytes_ += bytes - std::exchange(call.arriving_bytes, bytes);
  if (state_ != State::closed) reckon();
  return state_ != State::closed;
}

void Client::push(std::string_view frame, const std::shared_ptr<const Buffer>& block) {
  if (state_ != State::serving || !can_take_output(frame.size())) return;
  block ? stream_.output().append(block, frame) : stream_.output().append(frame);
  wake();
}

inline bool Client::can_take_output(size_t bytes) {
  return state_ != State::closed && (unread() + bytes <= check_at_ || check_output(bytes));
}

bool Client::check_output(size_t bytes) {
  const size_t limit = role == route::Role::stranger ? stranger_output : limits_.unread_output;
  if (unread() > limit) {
    log::warn("closing client {} ({}): more than {} bytes of output are unread", id,
              net::Endpoint::peer(stream_.descriptor()).text(), limit);
    close();
  } else {
    // The budget may ask what this client holds, and those bytes are as good as here.
    held_bytes_ += bytes;
    reckon();
    held_bytes_ -= bytes;
  }
  return state_ != State::closed;
}

size_t Client::bytes_outside_buffers() const {
  return calls.size() * call_bytes + copied_bytes_ + transaction.bytes + watch.bytes + subscription_bytes +
         stream_.output().overhead() + name.size() + library_name.size() + library_version.size();
}

size_t Client::bytes_in_buffers() const {
  return stream_.input().size() + request_bytes_ + arriving_bytes_ + unread() + stream_.pinned();
}

size_t Client::holding() const {
  return state_ == State::closed ? 0 : bytes_outside_buffers() + bytes_in_buffers();
}

/// Brings the budget up to date, which may close this client or others.
void Client::reckon() {
  route::Budget& budget = *context.budget;
  const size_t outside = bytes_outside_buffers();
  if (state_ == State::closed) {
    last_input_.release();
    charge_.set(static_cast<ptrdiff_t>(outside) - static_cast<ptrdiff_t>(arriving_bytes_));
    budget.left_behind -= std::exchange(left_behind_, request_bytes_ + copied_bytes_);
    budget.left_behind += left_behind_;
    return;
  }
  const size_t output = unread();
  check_at_ =
      std::min(output + unchecked_output, role == route::Role::stranger ? stranger_output : limits_.unread_output);
  charge_.set(static_cast<ptrdiff_t>(outside));
  budget.note(outside + bytes_in_buffers());
  budget.check();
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
  if (state_ == State::closed && !exclusive) route::release(*this);
  const bool was_closed = state_ == State::closed;
  reckon();
  if (!was_closed || !calls.empty()) return;
  route::Context& home = context;
  home.sessions.erase(uint64_t{id});
  if (home.on_session_end) home.on_session_end();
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
  input_ended = true;
  if (state_ != State::lingering) stream_.set_reading(false);
  route::abandon_blocking(*this);
  if (!stalled_) close_after_replies();
  wake();
}

void Client::close_after_replies() {
  if (state_ != State::serving) return;
  state_ = State::finishing;
  // A client that sends all before it reads must be able to finish sending.
  if (!input_ended) stream_.set_reading(true);
  wake();
}

void Client::close() {
  if (std::exchange(state_, State::closed) == State::closed) return;
  input_ended = true;
  --context.shared.clients;
  // What can be is freed now, since the budget closes clients until it sees enough memory come back.
  last_input_ = stream_.close_and_take_input();
  if (starting.empty()) last_input_.release();
  if (starting.empty() && !exclusive) transaction = {};
  for (size_t i = 0; i < calls.size(); ++i) hold(*calls[i], {});
  // A lane drops a reply for this client as soon as more of it comes.
  charge_.set(-static_cast<ptrdiff_t>(last_input_.capacity() + arriving_bytes_));
  left_behind_ = request_bytes_ + copied_bytes_;
  context.budget->left_behind += left_behind_;
  route::abandon_blocking(*this);
  wake();
}

route::Session::Connection Client::connection() const {
  return {stream_.descriptor(), stream_.input().size(), unread()};
}

}  // namespace treering::client
