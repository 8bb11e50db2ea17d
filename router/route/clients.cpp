// The commands about other clients of this router, who may belong to any worker.

#include <fmt/core.h>

#include "base/text.h"
#include "route/monitor.h"
#include "route/routes.h"

namespace treering::route {
namespace {

/// As Redis writes it.
std::string address_text(const net::Endpoint& endpoint) {
  return endpoint.is_unix() ? one_line(endpoint.text().substr(std::string_view("unix:").size())) + ":0"
                            : endpoint.text();
}

std::string local_address(const Session& session) {
  return address_text(net::Endpoint::local(session.connection().descriptor));
}

std::string peer_address(const Session& session) {
  const net::Endpoint peer = net::Endpoint::peer(session.connection().descriptor);
  return peer.is_unix() ? local_address(session) : address_text(peer);
}

std::string describe(Session& session) {
  const Session::Connection connection = session.connection();
  const auto seconds_since = [&](net::Time then) { return (session.context.loop.now() - then).count() / 1000; };
  std::string flags;
  if (session.monitoring) flags += 'O';
  if (session.subscribed) flags += 'P';
  if (session.transaction.open) flags += 'x';
  if (!session.blocked_on.empty()) flags += 'b';
  if (net::Endpoint::local(connection.descriptor).is_unix()) flags += 'U';
  const Transaction& transaction = session.transaction;
  return fmt::format(
      "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} ssub={} multi={} qbuf={} "
      "qbuf-free=0 argv-mem=0 multi-mem={} rbs=0 rbp=0 obl=0 oll={} omem={} tot-mem={} events=r cmd={} user=default "
      "redir=-1 resp={} lib-name={} lib-ver={}\n",
      session.id, peer_address(session), local_address(session), connection.descriptor, session.name,
      seconds_since(session.connected_at), seconds_since(session.active_at), flags.empty() ? "N" : flags,
      session.mode.db, session.topics(Topic::channel).size(), session.topics(Topic::pattern).size(),
      session.topics(Topic::shard_channel).size(),
      transaction.open ? static_cast<int64_t>(transaction.queued.size()) : -1, connection.input_bytes,
      transaction.bytes, session.calls.size(), connection.output_bytes,
      sizeof(Session) + connection.input_bytes + connection.output_bytes + transaction.bytes,
      session.last_command != nullptr ? session.last_command->name : "NULL", static_cast<int>(session.mode.protocol),
      session.library_name, session.library_version);
}

/// Which clients a command means.
struct Filter {
  std::set<int64_t> ids;
  std::string type;
  std::optional<std::string_view> address;
  std::optional<std::string_view> local;
  const Session* except = nullptr;

  std::string set_type(std::string_view name) {
    type = lower(name);
    const bool known = type == "normal" || type == "pubsub" || type == "master" || type == "replica" || type == "slave";
    return known ? "" : resp::error(fmt::format("ERR Unknown client type '{}'", name.substr(0, 128)));
  }

  bool matches(const Session& session) const {
    return session.connection().descriptor >= 0 && &session != except &&
           (ids.empty() || ids.contains(static_cast<int64_t>(session.id))) &&
           (type.empty() || type == (session.subscribed ? "pubsub" : "normal")) &&
           (!address || *address == peer_address(session)) && (!local || *local == local_address(session));
  }
};

Task<> visit_clients(Context& home, const Filter& filter, const std::function<void(Session&)>& visit) {
  const std::function<void(Context&)> visit_worker = [&](Context& worker) {
    for (const auto& [id, session] : worker.sessions) {
      if (filter.matches(*session)) visit(*session);
    }
  };
  co_await visit_workers(home, visit_worker);
}

Task<std::string> list(const Request& request) {
  const resp::Command& command = request.command;
  Filter filter;
  if (command.size() == 4 && same_word(command[2], "type")) {
    if (std::string error = filter.set_type(command[3]); !error.empty()) co_return error;
  } else if (command.size() > 3 && same_word(command[2], "id")) {
    for (const std::string_view word : command.words.subspan(3)) {
      const std::optional<int64_t> id = parse_integer(word);
      if (!id) co_return resp::error("ERR Invalid client ID");
      filter.ids.insert(*id);
    }
  } else if (command.size() != 2) {
    co_return std::string(resp::syntax_error);
  }
  std::map<uint64_t, std::string> lines;
  const std::function<void(Session&)> add = [&](Session& session) { lines[session.id] = describe(session); };
  co_await visit_clients(request.context, filter, add);
  std::string text;
  for (const auto& [id, line] : lines) text += line;
  co_return resp::text(text, request.protocol());
}

std::string read_kill_option(const Request& request, std::string_view name, std::string_view value, Filter& filter) {
  if (same_word(name, "type")) return filter.set_type(value);
  if (same_word(name, "id")) {
    filter.ids = {parse_integer(value).value_or(0)};
    if (*filter.ids.begin() < 1) return resp::error("ERR client-id should be greater than 0");
  } else if (same_word(name, "addr")) {
    filter.address = value;
  } else if (same_word(name, "laddr")) {
    filter.local = value;
  } else if (same_word(name, "user")) {
    if (value != "default") return resp::error(fmt::format("ERR No such user '{}'", value.substr(0, 128)));
  } else if (same_word(name, "skipme") && (same_word(value, "yes") || same_word(value, "no"))) {
    filter.except = same_word(value, "yes") ? &request.session : nullptr;
  } else {
    return std::string(resp::syntax_error);
  }
  return {};
}

Task<std::string> kill(const Request& request) {
  const resp::Command& command = request.command;
  const bool by_address_alone = command.size() == 3;
  Filter filter;
  if (by_address_alone) {
    filter.address = command[2];
  } else {
    filter.except = &request.session;
    for (size_t at = 2; at < command.size(); at += 2) {
      if (at + 1 == command.size()) co_return std::string(resp::syntax_error);
      if (std::string error = read_kill_option(request, command[at], command[at + 1], filter); !error.empty())
        co_return error;
    }
  }
  int64_t killed = 0;
  const std::function<void(Session&)> end = [&](Session& session) {
    &session == &request.session ? session.close_after_replies() : session.close();
    ++killed;
  };
  co_await visit_clients(request.context, filter, end);
  if (!by_address_alone) co_return resp::integer(killed);
  co_return killed > 0 ? std::string(resp::ok) : resp::error("ERR No such client");
}

/// The shard does the unblocking, so that an item which arrives at the same moment is delivered, not lost.
/// The blocking command may still be on its way there, so this tries for as long as the client counts as blocked.
Task<int64_t> unblock_in(Context& worker, uint64_t id, std::string_view reason) {
  constexpr net::Time pause{2};
  const net::Time deadline = worker.loop.now() + worker.config.timeout;
  while (worker.loop.now() < deadline) {
    const auto found = worker.sessions.find(id);
    if (found == worker.sessions.end() || found->second->blocked_on.empty()) break;
    found->second->unblocked = true;
    shard::Batch batch(worker.loop);
    for (shard::Lane* lane : found->second->blocked_on) {
      if (lane->is_ready()) batch.unblock(*lane, reason);
    }
    co_await batch.all();
    if (std::any_of(batch.begin(), batch.end(), [](const auto& answer) { return answer.value().integer() == 1; }))
      co_return 1;
    if (batch.first_error() != nullptr) break;
    net::Event never(worker.loop);
    co_await never.within(pause).wait();
  }
  co_return 0;
}

Task<std::string> unblock(const Request& request) {
  const resp::Command& command = request.command;
  if (command.size() > 4) {
    co_return resp::error(
        fmt::format("ERR unknown subcommand or wrong number of arguments for '{}'. Try CLIENT HELP.", command[1]));
  }
  const std::string_view reason = command.size() == 4 ? command[3] : "TIMEOUT";
  if (!same_word(reason, "timeout") && !same_word(reason, "error")) {
    co_return resp::error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
  }
  const std::optional<int64_t> id = parse_integer(command[2]);
  if (!id) co_return std::string(resp::not_an_integer);
  int64_t unblocked = 0;
  for (Context* worker : request.context.shared.workers) {
    co_await worker->loop.enter();
    unblocked += co_await unblock_in(*worker, *id, reason);
  }
  co_await request.context.loop.enter();
  co_return resp::integer(unblocked);
}

}  // namespace

Task<std::string> clients(const Request& request) {
  if (request.is("client|list")) co_return co_await list(request);
  if (request.is("client|kill")) co_return co_await kill(request);
  if (request.is("client|unblock")) co_return co_await unblock(request);
  if (request.is("client|info")) co_return resp::text(describe(request.session), request.protocol());
  if (request.session.monitoring) co_return std::string();
  start_monitoring(request.session);
  co_return std::string(resp::ok);
}

}  // namespace treering::route
