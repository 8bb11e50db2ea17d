#include "route/request.h"

namespace treering::route {
namespace {

enum class Turn : uint8_t { in_line, alone, before };

Detached run(const Request& given, Flow flow, Turn turn) {
  Session& session = given.session;
  Call& call = session.open_call(given.command.frame.size());
  if (turn == Turn::before) call.started_at = 0;
  const resp::OwnedCommand command(given.command);
  const std::vector keys(given.keys.begin(), given.keys.end());
  const std::vector owners(given.owners.begin(), given.owners.end());
  const Request request{given.context, session, given.spec, command, keys, owners, given.shard, given.mode, &call};
  call.pools = given.context.pools.hold();
  if (turn != Turn::in_line) session.exclusive = true;

  std::string reply = co_await flow(request);

  if (turn != Turn::in_line) session.exclusive = false;
  if (turn == Turn::before) session.preparation.reply = std::exchange(reply, {});
  const std::shared_ptr<void> pools = std::move(call.pools);
  session.finish(call, reply);
  session.wake();
}

}  // namespace

uint32_t locate(const topology::Topology& topology, const resp::Command& command, std::span<const uint32_t> keys,
                std::vector<uint32_t>& owners) {
  owners.clear();
  bool together = !keys.empty();
  for (const uint32_t key : keys) {
    owners.push_back(topology.owner(command[key]));
    together = together && owners.back() == owners.front();
  }
  return together ? owners.front() : no_shard;
}

Outcome answer(const Request& request, std::string_view reply) {
  request.session.reply(reply);
  return Outcome::taken;
}

std::string_view cross_shard_error() {
  return "-CROSSSLOT Keys in request are on different shards, and it must be atomic; give them one hash tag, as in "
         "{user1}:a and {user1}:b, or list their prefix under colocate\r\n";
}

Outcome run_alone(const Request& request, Flow flow) {
  if (!request.session.is_idle()) return Outcome::wait;
  run(request, flow, Turn::alone);
  return Outcome::taken;
}

Outcome run_in_line(const Request& request, Flow flow) {
  run(request, flow, Turn::in_line);
  return Outcome::taken;
}

Outcome prepare(const Request& request, Flow flow) {
  run(request, flow, Turn::before);
  return Outcome::wait;
}

}  // namespace treering::route
