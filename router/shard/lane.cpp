#include "shard/lane.h"

#include "shard/pool.h"

namespace treering::shard {
namespace {

constexpr size_t large_reply = size_t{128} << 10;

void hand_over(Waiter& waiter, uint32_t tag, std::string_view frame, net::Stream& stream) {
  Buffer own = stream.take_buffer(frame);
  own.empty() ? waiter.on_reply(tag, frame) : waiter.on_large_reply(tag, std::move(own));
}

bool meets(Lane::Expect expected, resp::Value reply) {
  if (expected == Lane::Expect::ok) return reply.frame() == resp::ok;
  if (expected == Lane::Expect::count) return reply.type() == ':' || reply.is_error();
  return reply.type() == '*' || reply.is_nil() || reply.is_error("EXECABORT");
}

/// The error that EXEC's wraps, or in Redis 6.2 a script's.
std::string_view innermost(std::string_view error) {
  if (error.starts_with(resp::discarded_because)) return error.substr(resp::discarded_because.size());
  constexpr std::string_view lead = ": -";
  const size_t at = error.starts_with("ERR Error running script") ? error.find(lead) : std::string_view::npos;
  return at == std::string_view::npos ? error : error.substr(at + lead.size());
}

}  // namespace

Lane::Lane(Pool& pool, Mode mode, Use use)
    : pool_(pool),
      shard_(pool.shard()),
      loop_(pool.loop()),
      mode_(mode),
      use_(use),
      stream_(loop_, *this),
      timer_(loop_, [this] { check_timeout(); }),
      guard_(loop_, shard_, pool.kills_under_way(), serves_clients()),
      tokens_(shard_) {
  pool_.enrol(*this);
}

Lane::Lane(Pool& pool, Mode mode, Observer* observer) : Lane(pool, mode, Use::special) {
  kept_pool_ = pool.weak_from_this().lock();
  observer_ = observer;
}

Lane::~Lane() {
  observer_ = nullptr;
  close("is no longer in use");
  pool_.withdraw(*this);
}

net::Outbox& Lane::start(Waiter* waiter, uint32_t tag) {
  if (waiting_.empty() && state_ == State::ready) start_waiting();
  waiting_.push_back({waiter, tag, false, Expect::anything, loop_.microseconds(), released_bytes_ + held_.size()});
  pool_.count_request();
  if (!linked()) loop_.defer(*this);
  return held_;
}

void Lane::frame_with_echo() {
  last_held().has_echo = true;
  held_.append(echoes_.command());
}

void Lane::send_setup(std::string_view frame) {
  send(frame, &tokens_);
  if (can_break_framing(frame)) frame_with_echo();
}

void Lane::run_deferred() {
  if (state_ == State::ready) return flush();
  if (state_ == State::closed) return connect();
  if (is_turned_away()) return;
  if (state_ == State::greeting && !handshake_->awaits_reply()) handshake_->conclude();
}

void Lane::review() {
  if (state_ == State::ready && echoes_.is_awaited()) loop_.defer(*this);
}

void Lane::on_written() {
  if (state_ == State::greeting) stream_.flush();
  if (state_ != State::ready) return;
  if (uploading_) heard_at_ = loop_.now();
  flush();
}

void Lane::flush() {
  const bool holds = (echoes_.is_awaited() || shard_.fault() == Fault::silent) && must_hold();
  if (state_ != State::ready) return;
  ++socket_writes_;
  if (!holds) release();
  stream_.flush();
  uploading_ = is_uploading();
}

void Lane::release() {
  // A request with no bytes, or bytes with no request, would shift every later reply.
  assert(held_.empty() == (released_ == waiting_.size()));
  if (guard_.is_due() && !held_.empty()) release_kills();
  released_ = waiting_.size();
  released_bytes_ += held_.size();
  echoes_.release_held();
  net::Outbox& output = stream_.output();
  if (output.empty()) return std::swap(output, held_);
  while (!held_.empty()) output.append(held_.take_chunk());
}

/// Puts the guard's kills ahead of the held requests.
void Lane::release_kills() {
  const std::vector<std::string> kills = guard_.take_kills(identity_);
  if (kills.empty()) return;
  Queue<Entry> held = take_held();
  const uint64_t bytes_before = released_bytes_;
  for (const std::string& kill : kills) {
    waiting_.push_back({&guard_, 0, false, Expect::count, loop_.microseconds(), released_bytes_});
    stream_.output().append(kill);
    released_bytes_ += kill.size();
    ++released_;
  }
  while (!held.empty()) {
    waiting_.push_back(held.pop_front());
    waiting_.back().start += released_bytes_ - bytes_before;
  }
}

/// Leaves only the released requests waiting.
Queue<Lane::Entry> Lane::take_held() {
  Queue<Entry> held = std::exchange(waiting_, {});
  for (size_t i = 0; i < released_; ++i) waiting_.push_back(held.pop_front());
  return held;
}

/// A server that is still taking in the oldest request is not silent.
bool Lane::is_uploading() {
  if (stream_.unsent() == 0 || released_ == 0) return false;
  return released_ == 1 || released_bytes_ < waiting_[1].start + stream_.output().size() + stream_.unsent();
}

void Lane::on_input() {
  heard_at_ = loop_.now();
  if (shows_health_) shard_.hear(heard_at_);
  overdue_ = false;
  for (bool goes_on = true; goes_on;) {
    const size_t dropped = std::min(bytes_to_drop_, stream_.input().size());
    stream_.consume(dropped);
    if ((bytes_to_drop_ -= dropped) > 0) break;
    // What was dropped may have been the end of its reply.
    for (bool more = dropped > 0 || !stream_.input().empty(); more && take_reply();) more = !stream_.input().empty();
    goes_on = (dropping_ || stream_.input().size() >= large_reply) && await_rest();
  }
  if (state_ != State::ready) return;
  // The next request would get the start of a reply for its own.
  if (released_ == 0 && !stream_.input().empty() && stream_.input()[0] != '>')
    return lose_step("it sent a reply that was not asked for");
  if (!held_.empty() && !linked()) loop_.defer(*this);
}

/// For a reply that has not all arrived. Returns true if there are bytes of it to drop.
bool Lane::await_rest() {
  const std::string_view input = stream_.input();
  if (released_ == 0 || input.empty()) return false;
  if (!dropping_) {
    const Entry entry = waiting_.front();
    if (input[0] == '>' || (entry.has_echo && !echoes_.can_forget())) return false;
    const size_t taken = input.size() + (entry.has_echo ? 0 : stream_.wanted_room());
    if (entry.waiter != nullptr && entry.waiter->on_arriving(taken)) return false;
    if (released_ == 0) return false;
    dropping_ = true;
    waiting_.front().waiter = nullptr;
    waiting_.front().expected = Expect::anything;
    if (entry.waiter != nullptr) entry.waiter->on_failure(entry.tag, {resp::error("ERR the reply was dropped"), true});
    if (!dropping_) return false;
  }
  bytes_to_drop_ = waiting_.front().has_echo ? echoes_.forget() : framer_.forget(input);
  return bytes_to_drop_ > 0;
}

/// False if more input is needed.
inline bool Lane::take_reply() {
  std::string_view frame;
  size_t length = 0;
  if (released_ > 0 && waiting_.front().has_echo) {
    const EchoFraming::Reply reply = echoes_.next(stream_.input());
    if (reply.length == 0) return false;
    frame = reply.frame;
    length = reply.length;
  } else {
    const resp::Status status = framer_.next(stream_.input(), length);
    if (status == resp::Status::invalid) lose_step("it does not speak the Redis protocol");
    if (status == resp::Status::partial && !dropping_) stream_.expect(framer_.missing(stream_.input()));
    if (status != resp::Status::complete) return false;
    frame = {stream_.input().data(), length};
  }
  stream_.consume(length);
  if (dropping_) [[unlikely]] {
    dropping_ = false;
    frame = resp::ok;
  }
  if (frame[0] == '>' && (observer_ == nullptr || observer_->on_push(resp::Value(frame)))) return true;
  if (state_ == State::greeting && handshake_->awaits_reply()) {
    handshake_->take(resp::Value(frame));
    return true;
  }
  if (!is_in_step(frame)) return false;
  assert(state_ == State::ready && released_ <= waiting_.size());
  const Entry entry = waiting_.pop_front();
  --released_;
  pool_.count_reply(loop_.microseconds() - entry.sent_at, frame[0] == '-');
  // Someone has flushed the scripts on the shard itself.
  if (entry.has_echo && frame.find("-NOSCRIPT") != std::string_view::npos) tokens_.forget();
  if (entry.waiter == nullptr) return true;
  if (frame[0] == '-') {
    deliver_error(entry, frame);
  } else if (frame.size() >= large_reply) {
    hand_over(*entry.waiter, entry.tag, frame, stream_);
  } else {
    entry.waiter->on_reply(entry.tag, frame);
  }
  return true;
}

/// Closes the lane if the frame cannot be the reply to the oldest request.
inline bool Lane::is_in_step(std::string_view frame) {
  if (released_ == 0 || waiting_.front().start + stream_.output().size() >= released_bytes_) {
    lose_step("it sent a reply that was not asked for");
    return false;
  }
  const Expect expected = waiting_.front().expected;
  if (expected == Expect::anything || meets(expected, resp::Value(frame))) return true;
  // Any other reply may be some client's data.
  const resp::Value reply(frame);
  lose_step(reply.is_error() ? "it refused a command of the router's own: " + std::string(reply.text().substr(0, 200))
                             : "a command of the router's own got another's reply");
  return false;
}

/// An error that is about the shard and not about the command gets its name, since the operator needs to know which.
[[gnu::cold]] void Lane::deliver_error(const Entry& entry, std::string_view frame) {
  const std::string_view text = resp::Value(frame).text();
  const Fault fault = health_shown_by(innermost(text)).fault;
  if (fault == Fault::none || mode_.probe) return entry.waiter->on_reply(entry.tag, frame);
  // A script can make up any error, so only the probe's word counts.
  if (shard_.fault() == Fault::none) shard_.examine();
  entry.waiter->on_reply(entry.tag, shard_.named(text));
}

}  // namespace treering::shard
