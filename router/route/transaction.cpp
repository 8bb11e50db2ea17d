// A transaction is queued in the router, so that a shared lane is never left inside MULTI. exec.cpp runs it.

#include <fmt/core.h>

#include "base/text.h"
#include "command/table.h"
#include "route/routes.h"

namespace treering::route {
namespace {

using command::Route;

void unwatch(Session& session) {
  Watch watch = std::exchange(session.watch, {});
  if (!watch.lane) return;
  if (!watch.lane->is_ready() || watch.mode != watch.lane->mode()) return watch.lane.discard();
  watch.lane->send(resp::command("UNWATCH"), nullptr);
  watch.lane->expect(shard::Lane::Expect::ok);
  watch.lane.give_back_busy();
}

Task<std::string> watch_keys(const Request& request) {
  Watch& watch = request.session.watch;
  shard::Pool& pool = request.context.pools[request.shard];
  if (watch.moved) co_return std::string(resp::ok);
  for (const uint32_t at : request.keys) {
    constexpr size_t node_bytes = 80;
    if (watch.keys.emplace(request.command[at]).second) watch.bytes += node_bytes + request.command[at].size();
  }
  if (!watch.lane) {
    watch.lane = pool.borrow(request.mode);
    watch.mode = request.mode;
  } else if (&watch.lane->pool() != &pool) {
    watch.lost = true;
    co_return std::string(cross_shard_error());
  } else if (!watch.lane->is_ready()) {
    watch.lost = true;
    watch.mode = watch.lane->mode();
  }
  std::string reply = co_await align_watch(request.session);
  if (!reply.empty()) co_return reply;
  const shard::Answer answer = co_await shard::ask(*watch.lane, std::string(request.command.frame));
  watch.lost = watch.lost || answer.is_error();
  co_return answer.frame;
}

bool can_be_queued(const Request& request) {
  switch (request.spec.route) {
    case Route::keyspace:
      return request.spec.has_keys();
    case Route::script:
      return request.spec.access != command::Access::write ? !request.is("script|flush") : runs_script(request.spec);
    case Route::pubsub:
      return !request.spec.name.ends_with("subscribe");
    default:
      return !request.is("hello") && !request.is("client|reply") && !request.is("monitor") && !request.is("ring");
  }
}

}  // namespace

Task<std::string> align_watch(Session& session) {
  Watch& watch = session.watch;
  shard::Lane& lane = *watch.lane;
  shard::Batch batch(session.context.loop);
  if (watch.mode.protocol != session.mode.protocol)
    batch.send(lane, resp::command("HELLO", static_cast<int>(session.mode.protocol)));
  if (watch.mode.db != session.mode.db) batch.send(lane, resp::command("SELECT", session.mode.db));
  co_await batch.all();
  const shard::Answer* error = batch.first_error();
  if (error == nullptr && (batch.size() == 0 || lane.is_ready())) {
    watch.mode = session.mode;
    co_return std::string();
  }
  const std::string why = error != nullptr
                              ? "refuses the client's database or protocol: " + std::string(error->value().text())
                              : "was lost";
  lane.close(why);
  watch.lost = true;
  co_return error != nullptr && error->failed() ? error->frame : lane.pool().shard().error(why);
}

bool is_queued(const command::Spec& spec) {
  return spec.route == Route::transaction ? spec.name == "unwatch" : spec.name != "quit" && spec.name != "reset";
}

std::string objection_to_queueing(const Request& request) {
  const config::Limits& limits = request.context.config.limits;
  if (is_queued(request.spec) &&
      request.session.transaction.bytes + request.command.frame.size() > limits.request.request_bytes) {
    return resp::error(fmt::format("ERR a transaction can hold at most {} bytes", limits.request.request_bytes));
  }
  if (request.is("command") && request.command.size() > 1) return command::unknown_subcommand(request.command);
  if (can_be_queued(request)) return {};
  command::Spec spec = request.spec;
  spec.note = "it cannot be part of a transaction";
  return refusal(spec);
}

Outcome queue(const Request& request) {
  Transaction& transaction = request.session.transaction;
  if (!transaction.refused) {
    transaction.queued.push_back(
        {&request.spec, resp::OwnedCommand(request.command), {request.keys.begin(), request.keys.end()}});
    transaction.bytes += request.command.frame.size() + sizeof(Queued) + request.command.words.size_bytes();
  }
  return answer(request, "+QUEUED\r\n");
}

void discard_transaction(Session& session) {
  session.transaction = {};
  unwatch(session);
}

Outcome transaction(const Request& request) {
  Session& session = request.session;
  const bool open = session.transaction.open;
  if (request.is("multi")) {
    session.transaction.open = true;
    return answer(request, open ? "-ERR MULTI calls can not be nested\r\n" : resp::ok);
  }
  if (request.is("exec")) return open ? exec(request) : answer(request, "-ERR EXEC without MULTI\r\n");
  if (request.is("watch")) {
    if (open) return answer(request, "-ERR WATCH inside MULTI is not allowed\r\n");
    if (!request.spans_shards()) return run_alone(request, watch_keys);
    session.watch.lost = true;
    return answer(request, cross_shard_error());
  }
  if (request.is("discard") && !open) return answer(request, "-ERR DISCARD without MULTI\r\n");
  discard_transaction(session);
  return answer(request, resp::ok);
}

}  // namespace treering::route
