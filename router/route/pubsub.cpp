#include <fmt/core.h>

#include "base/glob.h"
#include "route/audience.h"
#include "route/circuit.h"
#include "route/hub.h"
#include "route/publishing.h"
#include "route/routes.h"

namespace treering::route {
namespace {

/// How long UNSUBSCRIBE waits for the messages that are still on their way.
constexpr net::Time catch_up_limit{100};

Topic topic_of(const command::Spec& spec) {
  if (spec.name == "psubscribe" || spec.name == "punsubscribe") return Topic::pattern;
  const bool sharded = spec.name == "ssubscribe" || spec.name == "sunsubscribe" || spec.name == "spublish" ||
                       spec.name.starts_with("pubsub|shard");
  return sharded ? Topic::shard_channel : Topic::channel;
}

std::string confirmation(const Request& request, std::string_view name_frame) {
  Session& session = request.session;
  const size_t count = topic_of(request.spec) == Topic::shard_channel
                           ? session.topics(Topic::shard_channel).size()
                           : session.topics(Topic::channel).size() + session.topics(Topic::pattern).size();
  return resp::push(3, request.protocol())
      .append(resp::bulk(request.spec.name))
      .append(name_frame)
      .append(resp::integer(static_cast<int64_t>(count)));
}

/// As in Redis, CLIENT REPLY silences the errors of these commands, but not their confirmations.
void confirm_aloud(Session& session) {
  session.calls.back()->silent = false;
}

/// The client, its circuit and the audience each keep the name.
size_t bytes_for(std::string_view name) {
  constexpr size_t node_bytes = 512;
  return node_bytes + 3 * name.size();
}

/// What a command's subscriptions take while they are made, with a request and an answer for each on every shard.
size_t bytes_to_subscribe(const Request& request) {
  constexpr size_t exchange_bytes = 256;
  size_t bytes = 0;
  for (const std::string_view name : request.command.words.subspan(1))
    bytes += bytes_for(name) + request.context.pools.size() * (exchange_bytes + name.size());
  return bytes;
}

void join(Session& session, Topic kind, const std::string& name) {
  if (!session.topics(kind).insert(name).second) return session.circuit->let_go(kind, name);
  session.subscription_bytes += bytes_for(name);
  session.circuit->attach(kind, name, session);
  session.context.shared.audience->join(kind, name);
  session.subscribed = true;
}

void leave(Session& session, Topic kind, const std::string& name) {
  if (session.topics(kind).erase(name) == 0) return;
  session.subscription_bytes -= bytes_for(name);
  session.circuit->detach(kind, name, session);
  session.circuit->let_go(kind, name);
  session.context.shared.audience->leave(kind, name);
  const auto& all = session.subscriptions;
  session.subscribed = std::any_of(all.begin(), all.end(), [](const auto& names) { return !names.empty(); });
}

Task<std::string> subscribe(const Request& request) {
  Session& session = request.session;
  const Topic kind = topic_of(request.spec);
  const size_t bytes = bytes_to_subscribe(request);
  session.subscription_bytes += bytes;
  // This has the budget look at the client.
  if (!session.await_reply(*session.calls.back(), 0)) {
    session.subscription_bytes -= bytes;
    co_return resp::error("ERR the subscriptions do not fit in limits.memory");
  }
  Hub& hub = *request.context.hub;
  const std::vector<std::string> names(request.command.words.begin() + 1, request.command.words.end());
  if (!session.subscribed) session.circuit = &hub.choose(kind, names.front());
  Circuit::Refusal refusal = co_await session.circuit->hold(kind, names);
  if (refusal.shut_out) {
    if (!session.subscribed) session.circuit = &hub.replace(*session.circuit);
    refusal = co_await session.circuit->hold(kind, names);
  }
  session.subscription_bytes -= bytes;
  if (!refusal.error.empty()) co_return refusal.error;

  std::string reply;
  for (const std::string& name : names) {
    join(session, kind, name);
    reply += confirmation(request, resp::bulk(name));
  }
  confirm_aloud(session);
  co_return reply;
}

Task<std::string> unsubscribe(const Request& request) {
  Session& session = request.session;
  const Topic kind = topic_of(request.spec);
  shard::Batch batch(request.context.loop);
  if (session.subscribed) session.circuit->catch_up(batch);
  co_await batch.all_within(catch_up_limit);

  std::vector<std::string> names(request.command.words.begin() + 1, request.command.words.end());
  if (names.empty()) names.assign(session.topics(kind).begin(), session.topics(kind).end());
  std::string reply = names.empty() ? confirmation(request, resp::nil(request.protocol())) : "";
  for (const std::string& name : names) {
    leave(session, kind, name);
    reply += confirmation(request, resp::bulk(name));
  }
  confirm_aloud(session);
  co_return reply;
}

/// PUBLISH goes through one shard, so that all messages keep one order, as in one Redis. SPUBLISH spreads by channel.
Task<std::string> publish(const Request& request) {
  const std::string frame(request.command.frame);
  // Counted first, since a receiver may have the message and leave before the shard's reply is read.
  const size_t count = request.context.shared.audience->receivers(topic_of(request.spec), request.command[1]);
  shard::Answer answer = co_await shard::ask(outlet_of(request).lane(request.mode), frame);
  if (answer.kind == shard::Answer::Kind::not_sent) answer = co_await ask_any(request, request.mode, frame);
  co_return answer.is_error() ? answer.frame : resp::integer(static_cast<int64_t>(count));
}

}  // namespace

std::string count_receivers(const Request& request, std::string_view shard_reply) {
  if (resp::Value(shard_reply).is_error()) return std::string(shard_reply);
  const size_t count = request.context.shared.audience->receivers(topic_of(request.spec), request.command[1]);
  return resp::integer(static_cast<int64_t>(count));
}

Task<std::string> describe_subscriptions(const Request& request) {
  const Audience& audience = *request.context.shared.audience;
  const resp::Command& command = request.command;
  const Topic kind = topic_of(request.spec);
  if (request.is("pubsub|numpat")) co_return resp::integer(static_cast<int64_t>(audience.count(Topic::pattern)));
  if (request.spec.name.ends_with("numsub")) {
    std::string reply = resp::array(2 * (command.size() - 2));
    for (const std::string_view name : command.words.subspan(2)) {
      reply += resp::bulk(name) + resp::integer(static_cast<int64_t>(audience.listeners(kind, name)));
    }
    co_return reply;
  }
  if (command.size() > 3) {
    co_return resp::error(
        fmt::format("ERR unknown subcommand or wrong number of arguments for '{}'. Try PUBSUB HELP.", command[1]));
  }
  std::vector<std::string> names = audience.names(kind);
  if (command.size() == 3)
    std::erase_if(names, [&](const std::string& name) { return !glob_matches(command[2], name); });
  co_return resp::bulks(std::vector<std::string_view>(names.begin(), names.end()));
}

void unsubscribe_all(Session& session) {
  for (const Topic kind : {Topic::channel, Topic::pattern, Topic::shard_channel}) {
    while (!session.topics(kind).empty()) leave(session, kind, std::string(*session.topics(kind).begin()));
  }
}

Outcome pubsub(const Request& request) {
  const std::string_view name = request.spec.name;
  if (name.ends_with("unsubscribe")) return run_alone(request, unsubscribe);
  if (name.ends_with("subscribe")) return run_alone(request, subscribe);
  if (name.starts_with("pubsub")) return run_alone(request, describe_subscriptions);
  // A message often announces a write, so it must not overtake one on another shard.
  if (!request.session.is_idle() && !request.session.published_last) return Outcome::wait;
  return must_await_subscriptions(request) ? await_subscriptions(request) : run_in_line(request, publish);
}

}  // namespace treering::route
