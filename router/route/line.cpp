#include "route/line.h"

#include "base/log.h"
#include "route/audience.h"
#include "route/circuit.h"

namespace treering::route {
namespace {

constexpr net::Time reconnect_pause{50};
constexpr net::Time unsubscribe_pause{250};
/// Long enough for a shard that has died to be known as down.
constexpr net::Time most_shut_out{2000};
constexpr std::array kinds{Topic::channel, Topic::pattern, Topic::shard_channel};

std::string with_prefix(Topic kind, std::string_view word) {
  constexpr std::array prefixes{"", "p", "s"};
  return prefixes.at(static_cast<size_t>(kind)) + std::string(word);
}

}  // namespace

std::string subscription_verb(Topic kind, bool subscribing) {
  return with_prefix(kind, subscribing ? "subscribe" : "unsubscribe");
}

Line::Line(Circuit& circuit, shard::Pool& pool)
    : circuit_(circuit),
      shard_(pool.shard()),
      retry_(pool.loop(), [this] { retry(); }),
      lane(pool, {.protocol = resp::Protocol::resp3}, this) {
  announce();
}

Line::~Line() {
  circuit_.context_.shared.audience->forget_line(shard_, *this);
}

void Line::announce() {
  Audience& audience = *circuit_.context_.shared.audience;
  if (circuit_.attached_ == 0) return audience.forget_line(shard_, *this);
  audience.note_line(shard_, *this, is_subscribed() ? run_id_ : std::nullopt);
}

void Line::ask(Tag tag, Topic kind, const std::string& name) {
  asked_.push_back({kind, name});
  lane.send(resp::command(subscription_verb(kind, tag == subscribing), name), this, tag);
}

void Line::unsubscribe(Topic kind, const std::string& name) {
  if (lane.is_ready() || !lane.is_idle()) ask(unsubscribing, kind, name);
  if (circuit_.size() == 0 && !lane.is_ready()) forget_gap();
}

void Line::on_ready() {
  if (in_gap_) judge_gap();
  forget_gap();
  run_id_ = lane.identity().run_id;
  for (const Topic kind : kinds) {
    for (const auto& [name, subscription] : circuit_.subscriptions(kind)) ask(subscribing, kind, name);
  }
  unconfirmed_ = circuit_.size();
  announce();
}

void Line::judge_gap() {
  if (run_id_ == lane.identity().run_id) {
    return circuit_.close_subscribers("", shard_,
                                      "stayed up while their connection to it was lost; if its log names "
                                      "client-output-buffer-limit, raise that for pubsub");
  }
  if (circuit_.attached_ > 0) log::info("subscribing again on {}, which has a new server", shard_.label());
  // The router publishes nothing on a server before it has subscribed there, but keys are written, and expire.
  for (const std::string_view events : {"__keyspace@", "__keyevent@", "__key*", "__subkey"})
    circuit_.close_subscribers(events, shard_, "has a new server, which may have had keyspace events already");
}

void Line::forget_gap() {
  in_gap_ = false;
  pause_ = {};
  run_id_.reset();
  shut_out_at_.reset();
}

bool Line::on_push(resp::Value push) {
  const std::string_view word = push[0].text();
  for (const Topic kind : kinds) {
    if (word == with_prefix(kind, "message")) circuit_.deliver(kind, push);
  }
  return !word.ends_with("subscribe");
}

void Line::on_reply(uint32_t tag, std::string_view frame) {
  const resp::Value reply(frame);
  Name name = asked_.pop_front();
  if (asked_.empty()) asked_ = {};
  if (tag == subscribing) {
    if (reply.is_error()) circuit_.refused(shard_, name.first, name.second, reply);
    if (--unconfirmed_ == 0) announce();
  } else if (shard::is_forbidden(reply)) {
    shard_.warn_once("without UNSUBSCRIBE and its kin, it sends messages that no client wants", reply.text());
  } else if (reply.is_error()) {
    unwanted_.insert(std::move(name));
    if (!retry_.running()) retry_.start(unsubscribe_pause);
  }
}

void Line::on_closed() {
  asked_ = {};
  unwanted_.clear();
  announce();
  if (circuit_.size() == 0) return forget_gap();
  in_gap_ = true;
  retry_.start(std::exchange(pause_, reconnect_pause));
}

void Line::retry() {
  for (const auto& [kind, name] : std::exchange(unwanted_, {})) {
    if (!circuit_.has(kind, name)) ask(unsubscribing, kind, name);
  }
  if (!in_gap_) return;
  const net::Time now = circuit_.context_.loop.now();
  if (shard_.is_down() || !shard_.has_address()) {
    shut_out_at_.reset();
  } else if (!shut_out_at_) {
    shut_out_at_ = now;
  } else if (now - *shut_out_at_ >= most_shut_out) {
    shut_out_at_.reset();
    circuit_.close_subscribers("", shard_, "is up, but does not take a connection for them");
  }
  lane.open();
}

}  // namespace treering::route
