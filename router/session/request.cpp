#include "session/request.h"

#include <algorithm>

namespace treering {
namespace {

enum class Turn : uint8_t { in_line, alone, before };

/// The cost of a call includes a flow's copies of a request up to this size.
constexpr size_t least_counted_copy = 128;

Detached run_flow(const Request& given, Flow flow, Turn turn) {
  Session& session = given.session;
  Call& call = given.open_call();
  if (turn == Turn::before) call.trace.started_at = 0;
  if (const size_t bytes = given.command.frame.size(); bytes > least_counted_copy)
    session.calls.count_copies(call, 2 * bytes);

  const resp::OwnedCommand command(given.command);
  const std::vector keys(given.plan.keys.begin(), given.plan.keys.end());
  const std::vector owners(given.plan.owners.begin(), given.plan.owners.end());
  Request request{session,    given.pools,  given.spec,    command, given.plan,
                  given.mode, given.queued, given.watched, &call};
  request.plan.keys = keys;
  request.plan.owners = owners;

  call.pools = given.pools.hold();
  call.flow = &request;
  if (turn != Turn::in_line) session.next.held_back = true;
  std::string reply = co_await flow(request);
  if (turn != Turn::in_line) session.next.held_back = false;
  if (turn == Turn::before) {
    session.next.prepared = true;
    session.next.refusal = std::exchange(reply, {});
  }
  call.flow = nullptr;
  const shard::Pools::Hold pools = std::exchange(call.pools, {});
  session.calls.finish(call, reply);
  session.wake();
}

}  // namespace

void Request::trace_footprint(Footprint& footprint) const {
  constexpr size_t most_kept = 256;
  std::vector<uint64_t>& all = footprint.places;
  all.clear();
  if (all.capacity() > most_kept) all.shrink_to_fit();
  const auto reaches_further = [](const Queued& each) { return each.spec->has(may_reach_unnamed_keys); };
  if (spec.has(may_reach_unnamed_keys) || std::ranges::any_of(queued, reaches_further)) {
    footprint.kind = Footprint::Kind::any;
    return;
  }
  footprint.kind = Footprint::Kind::several;
  if (places != nullptr && plan.keys.size() > 1) return all.assign(places->begin(), places->end());
  const ring::Ring& ring = pools.topology().ring();
  for (const uint32_t at : plan.keys) all.push_back(ring.position(command[at]));
  for (const Queued& each : queued) {
    for (const uint32_t at : each.keys) all.push_back(ring.position(each.command[at]));
  }
  if (watched == nullptr) return;
  for (const std::string& key : watched->keys) all.push_back(ring.position(key));
}

Outcome answer(const Request& request, std::string_view reply, Fate fate) {
  return answer(request.session, &request.spec, request.command.frame, reply, fate);
}

Outcome answer(Session& session, const command::Spec* spec, std::string_view frame, std::string_view reply, Fate fate) {
  Call& call = session.calls.open(0);
  call.trace.begin(spec, frame, session.next.offered_at, fate);
  session.calls.finish(call, reply);
  return Outcome::taken;
}

Outcome run_alone(const Request& request, Flow flow) {
  if (!request.session.is_idle()) return Outcome::wait;
  run_flow(request, std::move(flow), Turn::alone);
  return Outcome::taken;
}

Outcome run_in_line(const Request& request, Flow flow) {
  run_flow(request, std::move(flow), Turn::in_line);
  return Outcome::taken;
}

Outcome prepare(const Request& request, Flow flow) {
  run_flow(request, std::move(flow), Turn::before);
  return Outcome::wait;
}

}  // namespace treering
