#include "lock/drain.h"

#include <algorithm>

#include "hot/versions.h"
#include "lock/times.h"
#include "resp/writer.h"
#include "shard/batch.h"

namespace treering::lock {
namespace {

bool is_within_reach(const Call& call, const shard::Shard* shard) {
  return call.reach().only == nullptr || &call.reach().only->shard() == shard;
}

/// A push to its source, which may not be locked, would make such a command write to its destination.
bool would_write_to(const Request& blocked, const Scope& scope) {
  if (!blocked.spec.has(flag::moves_element) && !blocked.spec.is_learned()) return false;
  if (scope.every_key != Use::none) return blocked.spec.is_learned() && blocked.plan.keys.size() > 1;
  return std::ranges::any_of(blocked.plan.keys.subspan(1), [&](uint32_t at) {
    return std::ranges::count(scope.keys, hot::hash_of(blocked.command[at]), &KeyUse::hash) > 0;
  });
}

std::vector<std::string> connections_of(const exec::Blocked& blocked) {
  std::vector<std::string> ids;
  for (const shard::Borrowed& lane : blocked.lanes()) ids.push_back(lane->is_ready() ? lane->identity().id : "");
  return ids;
}

}  // namespace

void Drain::await(const shard::Shard* shard, std::shared_ptr<const Lock> lock, Latch done) {
  wanted_.push_back({shard, std::move(lock), std::move(done)});
  if (!linked()) loop_.defer(*this);
}

void Drain::look_now() {
  const std::vector<Wanted> all = std::exchange(wanted_, {});
  std::vector<const Wanted*> on_every_key;
  by_place_.clear();
  for (const Wanted& wanted : all) {
    if (wanted.lock->scope.every_key != Use::none) on_every_key.push_back(&wanted);
    for (const KeyUse& key : wanted.lock->scope.keys) by_place_.emplace_back(key.place, &wanted);
  }
  std::ranges::sort(by_place_);
  by_place_.erase(std::unique(by_place_.begin(), by_place_.end()), by_place_.end());
  sessions_.stock.admitted.for_each([&](Call& call) {
    const Footprint& footprint = call.footprint;
    if (footprint.kind == Footprint::Kind::any) {
      for (const Wanted& wanted : all) await_call(call, wanted);
      return;
    }
    const std::span places = footprint.kind == Footprint::Kind::one ? std::span(&footprint.place, 1) : footprint.places;
    for (const uint64_t place : places) {
      auto match = std::ranges::lower_bound(by_place_, place, {}, &decltype(by_place_)::value_type::first);
      for (; match != by_place_.end() && match->first == place; ++match) await_call(call, *match->second);
    }
    for (const Wanted* wanted : on_every_key) {
      if (!places.empty()) await_call(call, *wanted);
    }
  });
}

void Drain::await_old_calls(const shard::Shard* shard, uint64_t last_number, const Latch& done) {
  const auto oldest_safe = static_cast<uint64_t>(std::chrono::microseconds(loop_.now() - times::vouched).count());
  sessions_.stock.admitted.for_each([&](Call& call) {
    // One that is on this shard alone has read no other, and one that is blocked may never end.
    const bool is_blocked = call.flow != nullptr && call.flow->session.is(Condition::blocked);
    if (call.footprint.kind == Footprint::Kind::one || call.reach().only != nullptr || is_blocked) return;
    const bool is_old =
        call.number() <= last_number || (call.trace.started_at != 0 && call.trace.started_at < oldest_safe);
    if (is_old && is_within_reach(call, shard)) call.footprint.awaited.push_back(done);
  });
}

void Drain::await_call(Call& call, const Wanted& wanted) {
  if (!is_within_reach(call, wanted.shard)) return;
  if (call.flow == nullptr || call.flow->spec.route != command::Route::blocking)
    return call.footprint.awaited.push_back(wanted.done);
  const exec::Blocked* blocked = blocked_.find(call.flow->session.id);
  if (blocked == nullptr || !blocked->is_parked || would_write_to(blocked->request(), wanted.lock->scope))
    await_parking(call, wanted);
}

/// A shard does not tell when a command has arrived and blocked, so it is asked until it has.
Detached Drain::await_parking(Call& call, Wanted wanted) {
  constexpr net::Time between_looks{1};
  const uint64_t client = call.flow->session.id;
  const auto changed = std::make_shared<net::Event>(loop_);
  const auto has_left = std::make_shared<bool>(false);
  call.footprint.awaited.emplace_back([has_left, weak = std::weak_ptr(changed)] {
    *has_left = true;
    if (const std::shared_ptr<net::Event> event = weak.lock()) event->notify();
  });
  for (; !*has_left; co_await changed->within(between_looks).wait()) {
    exec::Blocked* blocked = blocked_.find(client);
    if (blocked == nullptr || blocked->lanes().empty()) continue;
    const std::vector<std::string> ids = connections_of(*blocked);
    const bool must_end = would_write_to(blocked->request(), wanted.lock->scope);
    if (blocked->is_parked && !must_end) co_return;
    if (std::ranges::count(ids, "") > 0) continue;
    shard::Batch batch(loop_);
    if (must_end) blocked->unblock(batch, "ERROR");
    for (const shard::Borrowed& lane : blocked->lanes()) {
      if (!must_end) batch.send(lane->pool().lane(), resp::command("CLIENT", "LIST", "ID", lane->identity().id));
    }
    co_await batch.all();
    blocked = *has_left ? nullptr : blocked_.find(client);
    if (blocked == nullptr || must_end || connections_of(*blocked) != ids) continue;
    blocked->is_parked = std::ranges::all_of(batch, [](const shard::Answer& answer) {
      return resp::client_field(answer.value().text(), "flags").find('b') != std::string_view::npos;
    });
    if (blocked->is_parked) co_return;
  }
}

}  // namespace treering::lock
