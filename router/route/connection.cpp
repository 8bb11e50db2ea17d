// The commands about a client's own connection. That state stays in the router, so none of it reaches a shared lane.

#include "base/text.h"
#include "command/table.h"
#include "route/access.h"
#include "route/dispatch.h"
#include "route/routes.h"

namespace treering::route {
namespace {

constexpr std::string_view bad_name = "-ERR Client names cannot contain spaces, newlines or special characters.\r\n";
constexpr std::string_view hello_needs_auth =
    "-NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option "
    "can "
    "be used to authenticate the client and select the RESP protocol version at the same time\r\n";

bool is_plain_word(std::string_view text) {
  return std::all_of(text.begin(), text.end(), [](char c) { return c >= '!' && c <= '~'; });
}

std::string ping(const Request& request) {
  const resp::Command& command = request.command;
  if (command.size() > 2) return command::wrong_arity("ping");
  if (request.session.subscribed && request.protocol() == resp::Protocol::resp2) {
    return resp::command("pong", command.size() == 2 ? command[1] : "");
  }
  return command.size() == 2 ? resp::bulk(command[1]) : "+PONG\r\n";
}

std::string_view auth(Session& session, const resp::Command& command) {
  if (command.size() > 3) return resp::syntax_error;
  return authenticate(session, command.size() == 3 ? std::optional(command[1]) : std::nullopt, command.words.back());
}

/// Applies HELLO's arguments, all or none. Returns the error, if any.
std::string apply_hello(Session& session, const resp::Command& command) {
  if (command.size() == 1) return std::string(session.role == Role::stranger ? hello_needs_auth : "");
  const std::optional<int64_t> version = parse_integer(command[1]);
  if (!version) return resp::error("ERR Protocol version is not an integer or out of range");
  if (*version != 2 && *version != 3) return resp::error("NOPROTO unsupported protocol version");
  std::optional<std::string_view> name;
  size_t user = 0;
  for (size_t at = 2; at < command.size(); ++at) {
    if (same_word(command[at], "auth") && at + 2 < command.size()) {
      user = at + 1;
      at += 2;
    } else if (same_word(command[at], "setname") && at + 1 < command.size()) {
      name = command[++at];
      if (!is_plain_word(*name)) return std::string(bad_name);
    } else {
      return resp::error("ERR Syntax error in HELLO option '" + std::string(command[at].substr(0, 128)) + "'");
    }
  }
  const std::string_view verdict = user == 0 ? resp::ok : authenticate(session, command[user], command[user + 1]);
  if (verdict != resp::ok) return std::string(verdict);
  if (session.role == Role::stranger) return std::string(hello_needs_auth);
  if (name) session.name = *name;
  session.mode.protocol = static_cast<resp::Protocol>(*version);
  return {};
}

Task<std::string> hello(const Request& request) {
  Session& session = request.session;
  if (std::string error = apply_hello(session, request.command); !error.empty()) co_return error;
  const std::string version = co_await redis_version(request.context);
  using resp::bulk;
  co_return resp::map(7, session.mode.protocol) + bulk("server") + bulk("redis") + bulk("version") + bulk(version) +
      bulk("proto") + resp::integer(static_cast<int>(session.mode.protocol)) + bulk("id") +
      resp::integer(static_cast<int64_t>(session.id)) + bulk("mode") + bulk("standalone") + bulk("role") +
      bulk("master") + bulk("modules") + resp::array(0);
}

std::string_view set_reply_mode(Session& session, std::string_view word) {
  if (same_word(word, "on")) {
    session.reply_mode = ReplyMode::on;
    return resp::ok;
  }
  if (same_word(word, "off")) {
    session.reply_mode = ReplyMode::off;
  } else if (!same_word(word, "skip")) {
    return resp::syntax_error;
  } else if (session.reply_mode != ReplyMode::off) {
    session.reply_mode = ReplyMode::skip_next;
  }
  return {};
}

std::string set_info(Session& session, std::string_view attribute, std::string_view value) {
  const bool is_name = same_word(attribute, "lib-name");
  if (!is_name && !same_word(attribute, "lib-ver")) {
    return resp::error("ERR Unrecognized option '" + std::string(attribute.substr(0, 128)) + "'");
  }
  if (!is_plain_word(value)) {
    return resp::error("ERR " + std::string(attribute) + " cannot contain spaces, newlines or special characters.");
  }
  (is_name ? session.library_name : session.library_version) = value;
  return std::string(resp::ok);
}

std::string_view reset(Session& session) {
  release(session);
  session.mode = {.db = session.context.config.default_db};
  session.role = first_role(session.context);
  session.reply_mode = ReplyMode::on;
  session.name.clear();
  return "+RESET\r\n";
}

/// The commands that need no shard.
std::string answer_here(const Request& request) {
  Session& session = request.session;
  const resp::Command& command = request.command;
  if (request.is("ping")) return ping(request);
  if (request.is("echo")) return resp::bulk(command[1]);
  if (request.is("auth")) return std::string(auth(session, command));
  if (request.is("reset")) return std::string(reset(session));
  if (request.is("role")) return resp::array(3) + resp::bulk("master") + resp::integer(0) + resp::array(0);
  if (request.is("acl|whoami")) return resp::bulk(session.role == Role::admin ? "admin" : "default");
  if (request.is("client|id")) return resp::integer(static_cast<int64_t>(session.id));
  if (request.is("client|reply")) return std::string(set_reply_mode(session, command[2]));
  if (request.is("client|setinfo")) return set_info(session, command[2], command[3]);
  if (request.is("client|getname")) {
    return session.name.empty() ? std::string(resp::nil(request.protocol())) : resp::bulk(session.name);
  }
  if (request.is("client|setname")) {
    if (!is_plain_word(command[2])) return std::string(bad_name);
    session.name = command[2];
  }
  return std::string(resp::ok);
}

}  // namespace

Task<shard::Answer> check_select(const Request& request) {
  const auto known = [](std::string_view frame) {
    return shard::Answer{std::string(frame), shard::Answer::Kind::reply};
  };
  Context& context = request.context;
  const std::optional<int64_t> db = parse_integer(request.command[1]);
  if (!db) co_return known(resp::not_an_integer);
  if (*db == context.config.reserved_db) co_return known(resp::error("ERR DB index is out of range"));
  if (*db >= 0 && *db <= context.highest_db) co_return known(resp::ok);
  // Only a shard knows how many databases there are. The connection that asks is not used again.
  std::vector<shard::Pool*> tried;
  shard::Answer answer;
  while (shard::Pool* pool = context.pools.any(tried)) {
    shard::Lane lane(*pool, shard::Mode());
    answer = co_await shard::ask(lane, std::string(request.command.frame));
    if (!answer.failed()) break;
    tried.push_back(pool);
  }
  if (!answer.is_error()) context.highest_db = std::max(context.highest_db, static_cast<unsigned>(*db));
  co_return answer;
}

Task<std::string> manage_connection(const Request& request) {
  if (request.is("hello")) co_return co_await hello(request);
  if (!request.is("select")) co_return answer_here(request);
  const shard::Answer answer = co_await check_select(request);
  if (!answer.is_error())
    request.session.mode.db = static_cast<unsigned>(parse_integer(request.command[1]).value_or(0));
  co_return answer.frame;
}

Outcome connection(const Request& request) {
  if (request.is("hello") || request.is("select")) return run_alone(request, manage_connection);
  if (request.is("reset") && !request.session.is_idle()) return Outcome::wait;
  request.session.reply(answer_here(request));
  if (request.is("quit")) request.session.close_after_replies();
  return Outcome::taken;
}

}  // namespace treering::route
