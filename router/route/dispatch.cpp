#include "route/dispatch.h"

#include <fmt/core.h>

#include "base/text.h"
#include "command/table.h"
#include "route/access.h"
#include "route/hot.h"
#include "route/learned.h"
#include "route/monitor.h"
#include "route/moving.h"
#include "route/publishing.h"
#include "route/routes.h"

namespace treering::route {
namespace {

using command::Route;

constexpr size_t most_kept_keys = size_t{64} << 10;

/// Answers a command that will not run. As in Redis, that dooms an open transaction.
[[gnu::cold]] Outcome reject(Session& session, std::string_view error) {
  session.fate = error.starts_with("-ERR unknown subcommand") ? Fate::unknown : Fate::rejected;
  session.transaction.refused = session.transaction.open;
  session.reply(error);
  return Outcome::taken;
}

[[gnu::cold]] Outcome reject_arity(Session& session, const command::Spec& spec) {
  if (spec.name != "exec") return reject(session, command::wrong_arity(spec.name));
  discard_transaction(session);
  return reject(session, resp::discarded("wrong number of arguments for 'exec' command"));
}

bool runs_while_subscribed(const command::Spec& spec) {
  return spec.name.ends_with("subscribe") || spec.name == "ping" || spec.name == "quit" || spec.name == "reset";
}

/// Why the command cannot run on this connection, or nothing.
std::string objection(const Request& request) {
  const command::Spec& spec = request.spec;
  if (std::string error = objection_to_access(request.session, spec); !error.empty()) return error;
  if (spec.route == Route::container) return command::unknown_subcommand(request.command);
  if (spec.route == Route::refuse) return refusal(spec);
  if (request.session.subscribed && request.protocol() == resp::Protocol::resp2 && !runs_while_subscribed(spec)) {
    return resp::error(
        fmt::format("ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed "
                    "in this context",
                    spec.name));
  }
  if (request.session.monitoring && spec.access != command::Access::none) {
    return resp::error("ERR Replica can't interact with the keyspace");
  }
  return request.session.transaction.open ? objection_to_queueing(request) : std::string();
}

Outcome start(const Request& request) {
  switch (request.spec.route) {
    case Route::forward:
      return forward(request);
    case Route::split:
      return split(request);
    case Route::gather:
      return gather(request);
    case Route::blocking:
      return blocking(request);
    case Route::script:
      if (runs_script(request.spec) && must_await_subscriptions(request)) return await_subscriptions(request);
      return script(request);
    case Route::broadcast:
      return broadcast(request);
    case Route::keyspace:
      return keyspace(request);
    case Route::anywhere:
      return run_in_line(request, anywhere);
    case Route::transaction:
      if (!request.is("exec")) return transaction(request);
      if (must_await_subscriptions(request)) return await_subscriptions(request);
      request.session.fate = Fate::ran_queue;
      return transaction(request);
    case Route::pubsub:
      return pubsub(request);
    case Route::connection:
      return connection(request);
    default:
      return run_alone(request, flow_of(request.spec));
  }
}

Outcome start_among_hot_keys(const Request& request) {
  if (const std::optional<Outcome> outcome = spread(request)) return *outcome;
  const bool is_exec = request.spec.route == Route::transaction && request.is("exec");
  const std::vector<uint32_t> queued = is_exec ? slots_of_transaction(request.session) : std::vector<uint32_t>();
  const uint64_t position = request.context.last_position;
  const Outcome outcome = start(request);
  if (outcome == Outcome::taken && request.context.last_position != position) begin_writes(request, queued);
  return outcome;
}

/// While a shard takes nothing in, each client adds at most one request to what waits for it.
bool is_backed_up(const Request& request) {
  constexpr size_t most_backlog = size_t{16} << 20;
  return std::any_of(request.owners.begin(), request.owners.end(),
                     [&](uint32_t shard) { return request.context.pools[shard].backlog() > most_backlog; });
}

Outcome route_known(Session& session, const command::Spec& spec, const resp::Command& command) {
  Context& context = session.context;
  const uint32_t shard = locate(context.pools.topology(), command, context.keys, context.owners);
  const Request request{context, session, spec, command, context.keys, context.owners, shard, session.mode};
  session.last_command = &spec;
  if (is_guarded(spec.route) || session.role == Role::stranger || !context.config.deny.empty() || session.subscribed ||
      session.monitoring || session.transaction.open) {
    if (const std::string error = objection(request); !error.empty()) return reject(session, error);
    if (session.transaction.open && is_queued(spec)) {
      session.fate = Fate::queued;
      return queue(request);
    }
  }
  if (!session.is_idle() && is_backed_up(request)) return Outcome::wait;
  if (context.mover) {
    if (const std::optional<Outcome> outcome = place_keys(request)) return *outcome;
  }
  session.reach = {spec.access != command::Access::none || spec.route == Route::transaction,
                   shard == no_shard ? nullptr : &context.pools[shard]};
  if (spec.access == command::Access::write) note_write(request);
  const Outcome outcome = context.hot ? start_among_hot_keys(request) : start(request);
  if (outcome == Outcome::wait) return outcome;
  session.published_last = spec.route == Route::pubsub;
  if (context.shared.monitors.load(std::memory_order_relaxed) > 0 && spec.name != "exec") show_to_monitors(request);
  return outcome;
}

/// For a command that the table lacks, or that has outgrown its entry there.
[[gnu::cold]] Outcome route_learned(Session& session, const resp::Command& command) {
  Context& context = session.context;
  constexpr static command::Spec unknown{"unknown", -1, {}, command::Access::none, Route::refuse};
  const Request question{context, session, unknown, command, {}, {}, no_shard, session.mode};
  const Learned::Entry* entry = context.learned->find(command[0]);
  if (entry == nullptr) return prepare(question, learn_command);
  session.last_command = &entry->spec;
  if (!entry->spec.accepts(command.size())) return reject_arity(session, entry->spec);
  if (!entry->ask_for_keys) {
    command::find_keys(entry->spec.keys, command, context.keys);
  } else if (session.preparation.keys) {
    context.keys = *session.preparation.keys;
  } else {
    return prepare(question, learn_keys);
  }
  return route_known(session, entry->spec, command);
}

[[gnu::cold]] Outcome answer_instead(Session& session, const resp::Command& command) {
  if (same_word(command[0], "exec")) discard_transaction(session);
  if (same_word(command[0], "watch")) session.watch.lost = true;
  return reject(session, std::exchange(session.preparation.reply, {}));
}

Outcome route(Session& session, const resp::Command& command) {
  if (!session.preparation.reply.empty()) return answer_instead(session, command);
  const command::Spec* spec = command::find(command);
  session.last_command = spec;
  if (spec == nullptr)
    return session.role == Role::stranger ? reject(session, no_auth_error) : route_learned(session, command);
  if (!spec->accepts(command.size())) {
    const bool ask = session.role != Role::stranger && may_have_grown(*spec, command.size());
    return ask ? route_learned(session, command) : reject_arity(session, *spec);
  }
  command::find_keys(spec->keys, command, session.context.keys);
  return route_known(session, *spec, command);
}

}  // namespace

Outcome dispatch(Session& session, const resp::Command& command) {
  if (session.reply_mode == ReplyMode::skip_next) session.reply_mode = ReplyMode::skip;
  if (session.started_at == 0) session.started_at = session.context.loop.microseconds();
  session.starting = command.frame;
  const Outcome outcome = route(session, command);
  session.starting = {};
  session.fate = Fate::ran;
  if (outcome == Outcome::wait) return outcome;
  session.started_at = 0;
  if (session.context.keys.capacity() > most_kept_keys) {
    session.context.keys = command::Positions();
    session.context.owners = std::vector<uint32_t>();
  }
  if (session.reply_mode == ReplyMode::skip) session.reply_mode = ReplyMode::on;
  Preparation& preparation = session.preparation;
  preparation.keys.reset();
  preparation.placed_in = 0;
  preparation.outlet = nullptr;
  if (preparation.ticket && !session.is_idle() && !session.calls.back()->finished)
    session.calls.back()->ticket = preparation.ticket;
  preparation.ticket.reset();
  ++session.context.counters.commands;
  return Outcome::taken;
}

Flow flow_of(const command::Spec& spec) {
  switch (spec.route) {
    case Route::script:
      return manage_scripts;
    case Route::pubsub:
      return describe_subscriptions;
    case Route::connection:
      return manage_connection;
    case Route::clients:
      return clients;
    case Route::info:
      return info;
    case Route::ring:
      return [](const Request& request) { return request.context.shared.ring_command(request); };
    default:
      return anywhere;
  }
}

std::string refusal(const command::Spec& spec) {
  // Clients that probe for Redis Cluster look for this sentence.
  constexpr std::string_view no_cluster = "This instance has cluster support disabled";
  // redis-cli --bigkeys gives up if the reply has anything more.
  if (spec.name == "readonly" || spec.name == "readwrite" || spec.name == "asking")
    return resp::error(fmt::format("ERR {}", no_cluster));
  std::string name = upper(spec.name);
  std::replace(name.begin(), name.end(), '|', ' ');
  const std::string first = spec.name == "cluster" ? fmt::format("{}. ", no_cluster) : "";
  return resp::error(fmt::format("ERR {}{} is not supported through treering: {}", first, name, spec.note));
}

void abandon_blocking(Session& session) {
  for (shard::Lane* lane : session.blocked_on) lane->hang_up("was left by its client");
}

void release(Session& session) {
  discard_transaction(session);
  unsubscribe_all(session);
  stop_monitoring(session);
}

}  // namespace treering::route
