#include "shard/greeting.h"

namespace treering::shard {

bool is_forbidden(resp::Value reply) {
  return reply.is_error("NOPERM") || (reply.is_error("ERR") && !reply.is_error("ERR max number of clients"));
}

Greeting::Greeting(const Settings& settings, Mode mode, net::Outbox& out) {
  if (mode.bare) return;
  const auto add = [&](Step step, const std::string& command) {
    steps_.push_back(step);
    out.append(command);
  };
  add(Step::name, resp::command("CLIENT", "SETNAME", settings.connection_name));
  add(Step::identity, resp::command("CLIENT", "INFO"));
  add(Step::server, resp::command("INFO", "server"));
  if (mode.protocol == resp::Protocol::resp3) add(Step::mode, resp::command("HELLO", 3));
  if (mode.db != 0) add(Step::mode, resp::command("SELECT", mode.db));
  if (mode.tracking) add(Step::mode, resp::command("CLIENT", "TRACKING", "ON"));
}

std::optional<Greeting::Refusal> Greeting::take(resp::Value reply, Shard& shard) {
  const Step step = steps_[next_++];
  if (reply.is_error() && (step == Step::mode || !is_forbidden(reply))) {
    return Refusal{"refuses the connection: " + std::string(reply.text()), is_forbidden(reply)};
  }
  if (step == Step::identity) {
    if (reply.is_error()) shard.warn_once(late_write_loss, reply.text());
    identity.id = resp::client_field(reply.text(), "id");
    identity.address = resp::client_field(reply.text(), "addr");
  } else if (step == Step::server) {
    identity.run_id = resp::info_field(reply.text(), "run_id");
    version = resp::info_field(reply.text(), "redis_version");
  }
  return std::nullopt;
}

}  // namespace treering::shard
