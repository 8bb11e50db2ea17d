#include "shard/lane.h"

#include <fmt/core.h>

#include "shard/pool.h"

namespace treering::shard {
namespace {

/// Errors that are about the shard and not about the command, so that the operator needs to know which it is.
bool tells_of_shard(std::string_view frame) {
  return frame[0] == '-' && (frame.starts_with("-OOM ") || frame.starts_with("-LOADING "));
}

/// Clients tell errors apart by their first word, so the name goes last.
[[gnu::cold]] void reply_with_name(Waiter& waiter, uint32_t tag, std::string_view frame, const Shard& shard) {
  waiter.on_reply(tag, resp::error(fmt::format("{} (shard {})", resp::Value(frame).text(), shard.name())));
}

constexpr size_t large_reply = size_t{128} << 10;

void hand_over(Waiter& waiter, uint32_t tag, std::string_view frame, net::Stream& stream) {
  Buffer own = stream.take_buffer(frame);
  own.empty() ? waiter.on_reply(tag, frame) : waiter.on_large_reply(tag, std::move(own));
}

}  // namespace

Lane::Lane(Pool& pool, Mode mode, Observer* observer)
    : pool_(pool),
      shard_(pool.shard()),
      loop_(pool.loop()),
      mode_(mode),
      observer_(observer),
      stream_(loop_, *this),
      timer_(loop_, [this] { check_timeout(); }) {
  pool_.enrol(*this);
}

Lane::~Lane() {
  observer_ = nullptr;
  close("is no longer in use");
  pool_.withdraw(*this);
}

net::Outbox& Lane::start(Waiter* waiter, uint32_t tag) {
  if (state_ == State::ready) {
    if (waiting_.empty()) start_waiting();
    if (killed_up_to_ != shard_.last_abandoned() && !in_block_) kill_abandoned(false);
  }
  waiting_.push_back({waiter, tag, false, loop_.microseconds(), stream_.taken() + outbox().size()});
  pool_.count_request();
  if (!linked()) loop_.defer(*this);
  return outbox();
}

void Lane::fence() {
  waiting_.back().fenced = true;
  outbox().append(fence_.command());
}

void Lane::send_setup(std::string_view frame) {
  send(frame, this, setup_tag);
  if (can_break_framing(frame)) fence();
}

void Lane::open() {
  if (state_ == State::closed) loop_.defer(*this);
}

void Lane::run_deferred() {
  if (state_ == State::ready) return flush();
  if (state_ == State::closed) return connect();
  if (state_ == State::greeting && greeting_->done()) become_ready();
}

void Lane::on_written() {
  if (state_ != State::ready) return;
  if (uploading_) heard_at_ = loop_.now();
  flush();
}

void Lane::flush() {
  ++socket_writes_;
  stream_.flush();
  uploading_ = is_uploading();
}

/// A server that is still taking in the oldest request is not silent.
bool Lane::is_uploading() {
  return stream_.unsent() > 0 && !waiting_.empty() && (waiting_.size() == 1 || stream_.sent() < waiting_[1].start);
}

void Lane::connect() {
  // A shard that is busy with a script refuses greetings, and that is when a bare lane is needed.
  const std::string* why = pool_.reason_not_to_connect();
  if (why != nullptr && (!mode_.bare || pool_.is_shut())) return close(*why);
  if (!shard_.has_address()) return close("has no known primary: its sentinels have not named one");
  state_ = State::connecting;
  abandoned_before_connect_ = shard_.last_abandoned();
  start_waiting();
  stream_.connect(shard_.address(), pool_.settings().backend->get().tls_context);
}

void Lane::on_connected() {
  state_ = State::greeting;
  greeting_.emplace(pool_.settings(), mode_, shard_, stream_.output());
  if (greeting_->done()) return become_ready();
  stream_.flush();
}

void Lane::greet(resp::Value reply) {
  if (const auto refusal = greeting_->take(reply, shard_))
    return refusal->of_mode ? close(refusal->why) : fail(refusal->why);
  if (greeting_->done()) become_ready();
}

void Lane::await_confirmation() {
  if (confirming_) return;
  confirming_ = std::make_shared<Lane*>(this);
  const auto on_answer = [asker = std::weak_ptr(confirming_)](const std::string& why) {
    const std::shared_ptr<Lane*> alive = asker.lock();
    if (!alive) return;
    Lane& lane = **alive;
    if (!why.empty()) return lane.fail(why);
    lane.confirming_.reset();
    lane.greeting_->needs_confirmation = false;
    lane.become_ready();
  };
  pool_.settings().standing->confirm(shard_.name(), [loop = &loop_, on_answer](const std::string& why) {
    loop->post([on_answer, why] { on_answer(why); });
  });
}

void Lane::become_ready() {
  if (greeting_->needs_confirmation) return await_confirmation();
  // When many clients leave and many come, each new lane would otherwise send every kill again.
  if (!mode_.bare && pool_.killers_ > 0 && !shard_.abandoned_after(0).empty())
    return pool_.after_kills_.push_back(*this);
  state_ = State::ready;
  identity_ = greeting_->identity;
  if (!greeting_->echoes) fence_.expect_refusals();
  if (!mode_.bare) {
    pool_.connected(greeting_->version);
    kill_abandoned(true);
  }
  while (!held_.empty()) stream_.output().append(held_.take_chunk());
  greeting_.reset();
  start_waiting();
  if (observer_ != nullptr) observer_->on_ready();
  loop_.defer(*this);
}

/// Closing a connection does not cancel what it has sent. So before anything else is sent to the shard, on any lane of
/// any thread, the server is told to end each connection that was closed with requests unanswered.
void Lane::kill_abandoned(bool first) {
  if (mode_.bare) return;
  const uint64_t last = shard_.last_abandoned();
  for (const auto& [serial, identity] : shard_.abandoned_after(killed_up_to_)) {
    if (identity.run_id != identity_.run_id) {
      if (serial <= abandoned_before_connect_) shard_.forget_abandoned(serial);
      continue;
    }
    stream_.output().append(shard_.address().is_unix()
                                ? resp::command("CLIENT", "KILL", "ID", identity.id)
                                : resp::command("CLIENT", "KILL", "ID", identity.id, "ADDR", identity.address));
    if (killing_.empty()) ++pool_.killers_;
    killing_.push_back(serial);
    const Entry entry{this, kill_tag, false, loop_.microseconds()};
    first ? waiting_.push_front(entry) : waiting_.push_back(entry);
  }
  killed_up_to_ = last;
}

void Lane::stop_killing() {
  --pool_.killers_;
  while (!pool_.after_kills_.empty()) loop_.defer(pool_.after_kills_.front());
}

bool Lane::first_use(uint64_t token) {
  constexpr size_t most_tokens = 20'000;
  if (used_.size() == most_tokens) used_.clear();
  return used_.insert(token).second;
}

void Lane::on_reply(uint32_t tag, std::string_view frame) {
  const resp::Value reply(frame);
  const bool try_again = reply.is_error() && !is_forbidden(reply);  // busy, loading or full
  if (tag == setup_tag) {
    if (try_again) used_.clear();
    return;
  }
  const uint64_t serial = killing_.pop_front();
  if (killing_.empty()) stop_killing();
  if (try_again) {
    killed_up_to_ = 0;
    return;
  }
  if (reply.is_error()) shard_.warn_once(late_write_loss, reply.text());
  shard_.forget_abandoned(serial);
}

void Lane::on_input() {
  heard_at_ = loop_.now();
  overdue_ = false;
  while (!stream_.input().empty() && take_reply()) {
  }
}

/// False if more input is needed.
inline bool Lane::take_reply() {
  std::string_view frame;
  size_t length = 0;
  if (!waiting_.empty() && waiting_.front().fenced && state_ == State::ready) {
    const Fence::Reply reply = fence_.next(stream_.input());
    if (reply.length == 0) return false;
    frame = reply.frame;
    length = reply.length;
  } else {
    const resp::Status status = framer_.next(stream_.input(), length);
    if (status == resp::Status::invalid) fail("does not speak the Redis protocol");
    if (status == resp::Status::partial) stream_.expect(framer_.missing(stream_.input()));
    if (status != resp::Status::complete) return false;
    frame = {stream_.input().data(), length};
  }
  stream_.consume(length);
  if (frame[0] == '>' && (observer_ == nullptr || observer_->on_push(resp::Value(frame)))) return true;
  if (state_ == State::greeting && !greeting_->done()) {
    greet(resp::Value(frame));
  } else if (state_ != State::ready || waiting_.empty()) {
    fail("sent a reply that was not asked for");
  } else {
    const Entry entry = waiting_.pop_front();
    pool_.replies_.add(loop_.microseconds() - entry.sent_at, frame[0] == '-');
    if (entry.waiter == nullptr) return true;
    // Someone has flushed the scripts on the shard itself.
    if (entry.fenced && frame.find("-NOSCRIPT") != std::string_view::npos) used_.clear();
    if (tells_of_shard(frame)) {
      reply_with_name(*entry.waiter, entry.tag, frame, shard_);
    } else if (frame.size() >= large_reply) {
      hand_over(*entry.waiter, entry.tag, frame, stream_);
    } else {
      entry.waiter->on_reply(entry.tag, frame);
    }
  }
  return true;
}

void Lane::on_end() {
  on_error("it closed the connection");
}

void Lane::on_error(std::string_view why) {
  // Redis closes idle and killed connections in the ordinary course of things. The next attempt tells if it is down.
  if (state_ == State::ready) return close(fmt::format("was lost: {}", why));
  fail(fmt::format("is unreachable: {}", why));
}

void Lane::hang_up(std::string_view why) {
  if (hung_up_) return;
  if (state_ != State::ready || waiting_.empty() || backlog() > 0 || stream_.unsent() > 0) return close(why);
  hung_up_ = true;
  if (!identity_.id.empty()) shard_.abandon(identity_);
  identity_ = {};
  stream_.end_output();
  allow({});
}

void Lane::allow(net::Time extra) {
  extra_ = extra;
  timer_.stop();
  if (state_ != State::closed) start_waiting();
}

void Lane::start_waiting() {
  heard_at_ = loop_.now();
  overdue_ = false;
  if (!timer_.running()) timer_.start(pool_.settings().timeout);
}

void Lane::check_timeout() {
  if (state_ == State::closed || (state_ == State::ready && waiting_.empty())) return;
  if (stream_.sent() != sent_at_check_ && is_uploading()) heard_at_ = loop_.now();
  sent_at_check_ = stream_.sent();
  const net::Time limit = pool_.settings().timeout + (state_ == State::ready ? extra_ : net::Time());
  const net::Time left = heard_at_ + limit - loop_.now();
  // If this process was the one that stood still, the reply may be there already: read once more before giving up.
  if (left.count() > 0 || !std::exchange(overdue_, true)) return timer_.start(left);
  fail(fmt::format("timed out: no reply within {} ms", limit.count()));
}

void Lane::fail(const std::string& why) {
  shard_.mark_down(why);
  if (state_ != State::ready) pool_.failed_to_connect(why);
  close(why);
}

void Lane::close(std::string_view why) {
  const Failure failure{resp::error(fmt::format("ERR {} {}", shard_.label(), why)), state_ == State::ready};
  if (failure.sent && !waiting_.empty() && !identity_.id.empty()) shard_.abandon(identity_);
  state_ = State::closed;
  hung_up_ = false;
  unlink();
  stream_.close();
  timer_.stop();
  held_.clear();
  framer_ = {};
  greeting_.reset();
  confirming_.reset();
  used_.clear();
  if (!killing_.empty()) stop_killing();
  killing_ = {};
  fence_ = {};
  killed_up_to_ = 0;
  loop_.read_clock();
  Queue<Entry> failed = std::exchange(waiting_, {});
  if (observer_ != nullptr) observer_->on_closed();
  while (!failed.empty()) {
    const Entry entry = failed.pop_front();
    pool_.replies_.add(loop_.microseconds() - entry.sent_at, true);
    if (entry.waiter != nullptr) entry.waiter->on_failure(entry.tag, failure);
  }
}

}  // namespace treering::shard
