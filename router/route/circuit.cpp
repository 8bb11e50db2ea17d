#include "route/circuit.h"

#include <fmt/core.h>

#include "base/log.h"
#include "route/broadcaster.h"
#include "route/line.h"

namespace treering::route {

Circuit::Circuit(Context& context)
    : context_(context), reserved_db_mark_(fmt::format("@{}__:", context.config.reserved_db)) {}

Circuit::~Circuit() = default;

void Circuit::follow_shards() {
  if (lines_.empty() && size() == 0) return;
  std::vector<std::unique_ptr<Line>> before = std::exchange(lines_, {});
  for (shard::Pool* pool : context_.pools.all_with_leavers()) {
    const auto known = std::find_if(before.begin(), before.end(),
                                    [pool](const auto& line) { return line && &line->lane.pool() == pool; });
    lines_.push_back(known != before.end() ? std::move(*known) : std::make_unique<Line>(*this, *pool));
    lines_.back()->lane.open();
  }
}

Task<> Circuit::confirm_newest() {
  // The subscriptions follow whatever waits on a connection as it opens, so the first PING may come ahead of them.
  for (int round = 0; round < 2 && size() > 0; ++round) {
    shard::Batch batch(context_.loop);
    for (size_t at = context_.pools.size() - 1; at < lines_.size(); ++at) {
      if (!lines_[at]->shard().is_down()) batch.send(lines_[at]->lane, resp::command("PING"));
    }
    co_await batch.all();
  }
}

Task<std::string> Circuit::restore_on(const shard::Shard& shard, std::string run_id) {
  // One PING finds out that a connection is dead, the next opens another, and the third follows its subscriptions.
  constexpr int most_pings = 3;
  for (int pings = 0;; ++pings) {
    const auto found = std::ranges::find_if(lines_, [&shard](const auto& line) { return &line->shard() == &shard; });
    if (found == lines_.end() || attached_ == 0 || (*found)->is_subscribed_on(run_id)) co_return std::string();
    if (pings == most_pings) break;
    Line& line = **found;
    if (pings == 1 && line.is_subscribed()) line.lane.close("has another server at its address");
    const shard::Answer answer = co_await shard::ask(line.lane, resp::command("PING"));
    if (answer.kind == shard::Answer::Kind::not_sent) co_return answer.frame;
  }
  co_return resp::error(fmt::format("ERR {} does not have the router's subscriptions yet; try again", shard.label()));
}

void Circuit::hold(Topic kind, const std::string& name, shard::Batch& batch) {
  ++subscriptions(kind)[name].holds;
  if (lines_.empty()) follow_shards();
  const std::string command = resp::command(subscription_verb(kind, true), name);
  for (const auto& line : lines_) {
    if (line->lane.is_ready() || !line->shard().is_down()) {
      batch.send(line->lane, command);
    } else {
      line->lane.open();
    }
  }
}

void Circuit::let_go(Topic kind, const std::string& name) {
  if (--subscriptions(kind)[name].holds > 0) return;
  subscriptions(kind).erase(name);
  for (const auto& line : lines_) line->unsubscribe(kind, name);
}

std::string_view Circuit::refusal(Topic kind, const std::string& name, uint64_t since) {
  const Subscription& subscription = subscriptions(kind)[name];
  return subscription.refused_as > since ? subscription.refusal : std::string_view();
}

void Circuit::attach(Topic kind, const std::string& name, Session& session) {
  subscriptions(kind)[name].sessions.insert(&session);
  if (++attached_ > 1) return;
  for (const auto& line : lines_) line->announce();
}

void Circuit::detach(Topic kind, const std::string& name, Session& session) {
  subscriptions(kind)[name].sessions.erase(&session);
  if (--attached_ > 0) return;
  for (const auto& line : lines_) line->announce();
}

void Circuit::catch_up(shard::Batch& batch) {
  for (const auto& line : lines_) {
    if (line->lane.is_ready()) batch.send(line->lane, resp::command("PING"));
  }
}

bool Circuit::is_internal(std::string_view channel, std::string_view message) const {
  constexpr std::string_view by_key = "__keyspace@";
  constexpr std::string_view by_event = "__keyevent@";
  // Redis 8.8 reports the fields of a hash on several such channels.
  if (const size_t db = channel.find('@'); channel.starts_with("__subkey") && db != std::string_view::npos)
    return channel.substr(db).starts_with(reserved_db_mark_);
  if (!channel.starts_with(by_key) && !channel.starts_with(by_event)) return channel.starts_with(own_prefix);
  if (channel.substr(by_key.size() - 1).starts_with(reserved_db_mark_)) return true;
  const std::string_view key = channel.starts_with(by_key) ? channel.substr(channel.find(':') + 1) : message;
  return key.starts_with(own_prefix);
}

void Circuit::deliver(Topic kind, resp::Value push) {
  const size_t channel = kind == Topic::pattern ? 2 : 1;
  const auto found = subscriptions(kind).find(push[1].text());
  if (found == subscriptions(kind).end() || is_internal(push[channel].text(), push[channel + 1].text())) return;
  for (const resp::Protocol protocol : {resp::Protocol::resp2, resp::Protocol::resp3}) {
    receivers_.clear();
    for (Session* session : found->second.sessions) {
      if (session->mode.protocol == protocol) receivers_.push_back(session);
    }
    if (receivers_.empty()) continue;
    Buffer message;
    message.room(push.frame().size());
    message.append(protocol == resp::Protocol::resp3 ? ">" : "*");
    message.append(push.frame().substr(1));
    context_.broadcaster->send(receivers_, std::move(message));
  }
}

void Circuit::refused(const shard::Shard& shard, Topic kind, const std::string& name, resp::Value error) {
  const auto found = subscriptions(kind).find(name);
  if (found == subscriptions(kind).end()) return;
  found->second.refused_as = ++refusals_;
  found->second.refusal = error.frame();
  close(found->second.sessions, shard,
        fmt::format("refuses to {} to \"{}\": {}", subscription_verb(kind, true), readable(name, 128), error.text()));
}

void Circuit::close_subscribers(std::string_view prefix, const shard::Shard& shard, std::string_view why) {
  std::unordered_set<Session*> sessions;
  for (const Subscriptions& of_kind : subscriptions_) {
    for (const auto& [name, subscription] : of_kind) {
      if (name.starts_with(prefix)) sessions.insert(subscription.sessions.begin(), subscription.sessions.end());
    }
  }
  close(sessions, shard, why);
}

/// A client that is closed gives up its subscriptions later, from the loop.
void Circuit::close(const std::unordered_set<Session*>& sessions, const shard::Shard& shard, std::string_view why) {
  size_t count = 0;
  for (Session* session : sessions) {
    count += session->connection().descriptor >= 0 ? 1 : 0;
    session->close();
  }
  if (count == 0) return;
  context_.counters.closed_subscribers += count;
  log::warn("closing {} subscriber{} that may have missed a message: {} {}", count, count == 1 ? "" : "s",
            shard.label(), why);
}

}  // namespace treering::route
