#include "route/hub.h"

#include <fmt/core.h>

namespace treering::route {
namespace {

constexpr net::Time reconnect_pause{50};
constexpr std::array kinds{Topic::channel, Topic::pattern, Topic::shard_channel};

std::string with_prefix(Topic kind, std::string_view word) {
  constexpr std::array prefixes{"", "p", "s"};
  return prefixes.at(static_cast<size_t>(kind)) + std::string(word);
}

}  // namespace

std::string subscription_verb(Topic kind, bool subscribing) {
  return with_prefix(kind, subscribing ? "subscribe" : "unsubscribe");
}

/// The connection to one shard. Each command names one topic, so that its confirmation counts as its one reply.
class Hub::Line final : private shard::Lane::Observer {
 public:
  Line(Hub& hub, shard::Pool& pool)
      : hub_(hub),
        retry_(pool.loop(), [this] { lane.open(); }),
        lane(pool, {.protocol = resp::Protocol::resp3}, this) {}

  bool is_worth_asking() const { return lane.is_ready() || !lane.pool().shard().is_down(); }

 private:
  void on_ready() override {
    pause_ = {};
    for (const Topic kind : kinds) {
      for (const auto& [name, subscription] : hub_.subscriptions(kind)) {
        lane.send(resp::command(subscription_verb(kind, true), name), nullptr);
      }
    }
  }

  bool on_push(resp::Value push) override {
    const std::string_view word = push[0].text();
    for (const Topic kind : kinds) {
      if (word == with_prefix(kind, "message")) hub_.deliver(kind, push);
    }
    return !word.ends_with("subscribe");
  }

  void on_closed() override {
    const auto is_empty = [this](Topic kind) { return hub_.subscriptions(kind).empty(); };
    if (!std::all_of(kinds.begin(), kinds.end(), is_empty)) retry_.start(std::exchange(pause_, reconnect_pause));
  }

  Hub& hub_;
  net::Timer retry_;
  net::Time pause_{};  ///< none at first: messages are lost until this is back, or the shard is known to be down

 public:
  shard::Lane lane;
};

Hub::Hub(Context& context) : context_(context), reserved_db_mark_(fmt::format("@{}__:", context.config.reserved_db)) {}

Hub::~Hub() = default;

void Hub::follow_shards() {
  if (!in_use_) return;
  std::vector<std::unique_ptr<Line>> before = std::exchange(lines_, {});
  for (shard::Pool* pool : context_.pools.all_with_leavers()) {
    const auto known = std::find_if(before.begin(), before.end(),
                                    [pool](const auto& line) { return line && &line->lane.pool() == pool; });
    lines_.push_back(known != before.end() ? std::move(*known) : std::make_unique<Line>(*this, *pool));
    lines_.back()->lane.open();
  }
}

Task<> Hub::confirm_newest() {
  // The subscriptions follow whatever waits on a connection as it opens, so the first PING may come ahead of them.
  for (int round = 0; round < 2 && in_use_; ++round) {
    shard::Lane& lane = lines_[context_.pools.size() - 1]->lane;
    if (!lane.pool().shard().is_down()) co_await shard::ask(lane, resp::command("PING"));
  }
}

void Hub::hold(Topic kind, const std::string& name, shard::Batch& batch) {
  if (!std::exchange(in_use_, true)) follow_shards();
  ++subscriptions(kind)[name].holds;
  const std::string command = resp::command(subscription_verb(kind, true), name);
  for (const auto& line : lines_) {
    if (line->is_worth_asking()) {
      batch.send(line->lane, command);
    } else {
      line->lane.open();
    }
  }
}

void Hub::let_go(Topic kind, const std::string& name) {
  if (--subscriptions(kind)[name].holds > 0) return;
  subscriptions(kind).erase(name);
  const std::string command = resp::command(subscription_verb(kind, false), name);
  for (const auto& line : lines_) {
    if (line->lane.is_ready() || !line->lane.is_idle()) line->lane.send(command, nullptr);
  }
}

void Hub::attach(Topic kind, const std::string& name, Session& session) {
  subscriptions(kind)[name].sessions.insert(&session);
}

void Hub::detach(Topic kind, const std::string& name, Session& session) {
  subscriptions(kind)[name].sessions.erase(&session);
}

void Hub::catch_up(shard::Batch& batch) {
  for (const auto& line : lines_) {
    if (line->lane.is_ready()) batch.send(line->lane, resp::command("PING"));
  }
}

bool Hub::is_internal(std::string_view channel, std::string_view message) const {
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

void Hub::deliver(Topic kind, resp::Value push) {
  const size_t channel = kind == Topic::pattern ? 2 : 1;
  const auto found = subscriptions(kind).find(push[1].text());
  if (found == subscriptions(kind).end() || is_internal(push[channel].text(), push[channel + 1].text())) return;
  Buffer as_array;
  as_array.append("*");
  as_array.append(push.frame().substr(1));
  for (Session* session : found->second.sessions) {
    session->push(session->mode.protocol == resp::Protocol::resp3 ? push.frame() : as_array.view());
  }
}

}  // namespace treering::route
