#include "reshard/mover.h"

#include <set>

#include "base/log.h"
#include "reshard/conflicts.h"
#include "reshard/mark.h"
#include "reshard/move_script.h"
#include "reshard/sending.h"

namespace treering::reshard {
namespace {

constexpr size_t most_keys_per_call = 1000;
constexpr size_t most_keys_per_rider = 16;
constexpr size_t bytes_per_call = size_t{512} << 10;
constexpr int64_t huge_bytes = int64_t{16} << 20;
constexpr unsigned most_setbacks = 4;
constexpr size_t first_kept_name = 5;  ///< in the script's result

bool has_timed_out(resp::Value result) {
  return result[0].text() == "failed" && result[1].text().find("IOERR") != std::string_view::npos;
}

/// MIGRATE's connection has no name, and runs nothing but these.
Task<std::set<std::string>> find_migrating(shard::Pool& destination) {
  const shard::Answer list = co_await shard::ask(destination.lane(), resp::command("CLIENT", "LIST", "TYPE", "normal"));
  std::set<std::string> ids;
  for (const std::string_view line : split(expect(list, destination).text(), "\n")) {
    const std::string_view last = resp::client_field(line, "cmd");
    const bool may_be = last == "restore" || last == "select" || last == "auth" || last == "NULL";
    if (may_be && resp::client_field(line, "name").empty()) ids.emplace(resp::client_field(line, "id"));
  }
  co_return ids;
}

Task<> end_migrating_connections(shard::Pool& destination) {
  // A server that has just woken first accepts what waits in its backlog. A connection that is merely new has moved on
  // by the second look.
  constexpr net::Time glance{50};
  net::Event pause(destination.loop());
  co_await find_migrating(destination);
  co_await pause.within(glance).wait();
  const std::set<std::string> before = co_await find_migrating(destination);
  co_await pause.within(glance).wait();
  const std::set<std::string> after = co_await find_migrating(destination);
  shard::Batch kills(destination.loop());
  for (const std::string& id : after) {
    if (before.contains(id)) kills.send(destination.lane(), resp::command("CLIENT", "KILL", "ID", id));
  }
  co_await kills.all();
  for (const shard::Answer& answer : kills) expect(answer, destination);
}

}  // namespace

Mover::Mover(const shard::Pools& pools, std::shared_ptr<Pass> pass)
    : topology_(pools.layout().topology),
      pass_(std::move(pass)),
      hold_(pools.hold()),
      pools_(pools.all()),
      settings_(pools[0].settings()),
      loop_(pools[0].loop()),
      clearing_(pools.size()) {}

Task<> Mover::move(topology::Path path, unsigned db, std::span<const std::string_view> keys) {
  Rider rider{keys, net::Event(loop_)};
  if (!keys.empty() && keys.size() <= most_keys_per_rider) {
    const auto [entry, is_idle] = waiting_.try_emplace(Way(path, db));
    entry->second.push_back(&rider);
    if (is_idle) carry(entry->first);
    co_await rider.done.wait();
    if (!rider.failure.empty()) throw Obstacle(rider.failure);
    if (rider.arrived) co_return;
  }
  co_await move_alone(path, db, keys);
}

Task<size_t> Mover::move_alone(topology::Path path, unsigned db, std::span<const std::string_view> keys) {
  return run(path, db, keys, true);
}

/// Each MIGRATE stops its source for a round trip, so the keys that are asked for meanwhile go together in the next.
/// Riders get one attempt. After that each goes alone, so that none fails for another's key.
Detached Mover::carry(Way way) {
  std::vector<Rider*>& waiting = waiting_[way];
  while (!waiting.empty()) {
    const auto end =
        waiting.begin() + std::min<ptrdiff_t>(std::ssize(waiting), most_keys_per_call / most_keys_per_rider);
    std::vector<Rider*> riders(waiting.begin(), end);
    waiting.erase(waiting.begin(), end);
    std::vector<std::string_view> keys;
    for (const Rider* rider : riders) keys.insert(keys.end(), rider->keys.begin(), rider->keys.end());
    bool arrived = false;
    std::string failure;
    try {
      const shard::Answer answer = co_await call(way.first, way.second, keys, true);
      const resp::Value result = answer.value();
      arrived = !answer.is_error() && result[0].text() == "done" && result[2].integer() == std::ssize(keys);
    } catch (const Obstacle& obstacle) {
      // It is not about any key, and those who wait must not sit through a second timeout.
      failure = obstacle.what();
      riders.insert(riders.end(), waiting.begin(), waiting.end());
      waiting.clear();
    }
    for (Rider* rider : riders) {
      rider->arrived = arrived;
      rider->failure = failure;
      rider->done.notify();
    }
  }
  waiting_.erase(way);
}

Task<size_t> Mover::settle(topology::Path path, unsigned db, std::span<const std::string_view> keys) {
  return run(path, db, keys, false);
}

Task<> Mover::unstall(uint32_t source) {
  const topology::Path nowhere{source, source};
  co_await run(nowhere, 0, std::span<const std::string_view>(), false);
}

std::string Mover::script_call(topology::Path path, unsigned db, std::span<const std::string_view> keys, bool migrate) {
  // It grows only if it proves short.
  const net::Time patience = sending_patience(settings_.timeout) * (1 << std::min(timeouts_ / 2, 6U));
  const shard::Shard& destination = pool(path.to).shard();
  const net::Address address = destination.address();
  if (migrate && address.host.empty()) throw Obstacle(destination.label() + " has no TCP address to move keys to");
  const std::string arguments = resp::command(settings_.reserved_db, shard::mark_key, topology_->record().ring_id,
                                              topology_->record().change->fence, db, destination.name(),
                                              migrate ? address.host : "", port_for_sending(destination, db),
                                              patience.count(), bytes_per_call, token_ + std::to_string(++calls_));
  return sending_call(move_script, keys, arguments, settings_.backend->get().login_for(destination.name()));
}

/// Runs the script once, and returns its result, or the error that the source has for these keys.
Task<shard::Answer> Mover::call(topology::Path path, unsigned db, std::span<const std::string_view> keys,
                                bool migrate) {
  shard::Pool& source = pool(path.from);
  // The source would send the keys to whatever answers at that address.
  if (const shard::Shard& destination = pool(path.to).shard(); migrate && destination.is_down()) {
    const shard::Health health = destination.health();
    if (shard::is_down(health.fault))
      throw Obstacle(
          fmt::format("{} cannot move keys to {}: it {}", source.shard().label(), destination.label(), health.why));
  }
  // MIGRATE goes on after its SELECT is refused, in another database. Valkey's ACL can forbid any one of them.
  if (migrate && db != 0) {
    const std::string trial = resp::command("EVAL", "return redis.pcall('SELECT', ARGV[1])", 0, db);
    expect(co_await shard::ask(pool(path.to).lane(), trial), pool(path.to));
  }
  Turnstile::Ticket ticket;
  if (!keys.empty()) ticket = co_await pass_->tally.turnstile.enter(Turnstile::Side::moving, loop_);
  shard::Answer answer = co_await shard::ask(source.lane(), script_call(path, db, keys, migrate));
  if (answer.is_error() && !answer.failed()) co_return answer;
  const resp::Value result = expect(answer, source);
  account(path, result, migrate && result[0].text() == "done");
  timeouts_ += has_timed_out(result) ? 1 : 0;
  if (result.size() > first_kept_name) co_await report_conflicts(path, db, result);
  co_return answer;
}

Task<size_t> Mover::run(topology::Path path, unsigned db, std::span<const std::string_view> keys, bool migrate) {
  shard::Pool& source = pool(path.from);
  size_t moved = 0;
  std::optional<net::Time> held_since;
  for (unsigned setbacks = 0;;) {
    const auto some = keys.first(std::min(keys.size(), most_keys_per_call));
    const shard::Answer answer = co_await call(path, db, some, migrate);
    const resp::Value result = expect(answer, source);
    const std::string_view verdict = result[0].text();
    const std::string detail(result[1].text());
    if (verdict == "held") {
      held_since = held_since.value_or(loop_.now());
      if (loop_.now() > *held_since + settings_.timeout)
        throw Obstacle(source.shard().label() + " is held by other routers' commands on the whole keyspace");
      net::Event pause(loop_);
      co_await pause.within(net::Time(1)).wait();
      continue;
    }
    held_since.reset();
    if (verdict == "done") {
      moved += result[3].integer().value_or(0);
      keys = keys.subspan(result[2].integer().value_or(0));
      if (keys.empty()) co_return moved;
      continue;
    }
    if (verdict == "fenced") throw Obstacle(source.shard().label() + " is marked by a later epoch, or by another ring");
    if ((verdict == "failed" && !has_timed_out(result)) || ++setbacks > most_setbacks) {
      throw Obstacle(fmt::format("{} cannot move keys to {}: {}", source.shard().label(), pool(path.to).shard().label(),
                                 verdict == "failed" ? detail : "its moves keep timing out"));
    }
    if (verdict == "stalled") co_await clear_stall(path.from, detail);
    if (verdict == "unmarked") {
      const uint64_t fence = topology_->record().change->fence;
      expect(co_await shard::ask(source.lane(),
                                 mark_command(*topology_, settings_.reserved_db, fence, Marking::raise_after_loss)),
             source);
    }
  }
}

void Mover::account(topology::Path path, resp::Value result, bool migrated) {
  const int64_t count = result[3].integer().value_or(0);
  if (migrated && count > 0) {
    pass_->tally.moved += count;
    timeouts_ = 0;
    if (const int64_t bytes = result[4].integer().value_or(0); bytes >= huge_bytes) {
      log::warn("moved a key of {} MB, which held up {} and its destination: \"{}\"", bytes >> 20,
                pool(path.from).shard().label(), readable(result[1].text(), 128));
    }
  }
}

Task<> Mover::report_conflicts(topology::Path path, unsigned db, resp::Value result) {
  const std::vector<resp::Value> items = result.elements();
  std::vector<std::string> kept;
  for (size_t at = first_kept_name; at < items.size(); ++at) kept.emplace_back(items[at].text());
  kept = co_await drop_duplicates(pool(path.from), pool(path.to), db, std::move(kept));
  for (const std::string& name : kept) {
    ++pass_->tally.conflicts;
    log::warn(
        "conflict: a key was on both {} and shard {}, whose value stands; the other is kept there in database {} as "
        "\"{}\"",
        pool(path.from).shard().label(), pool(path.to).shard().name(), settings_.reserved_db, readable(name, 256));
  }
}

/// `stall` is a token, and then the name of the destination if that is known.
Task<> Mover::clear_stall(uint32_t source, std::string stall) {
  // Requests come in crowds, and one of them is enough for this.
  if (const std::shared_ptr<Clearing> other = clearing_[source].lock()) {
    net::Event pause(loop_);
    while (!other->done) co_await pause.within(net::Time(10)).wait();
    if (!other->failure.empty()) throw Obstacle(other->failure);
    co_return;
  }
  const auto clearing = std::make_shared<Clearing>();
  clearing_[source] = clearing;
  try {
    const std::vector<std::string_view> words = split(stall, " ");
    for (uint32_t shard = 0; shard < pools_.size(); ++shard) {
      const bool may_have_it = words.size() > 1 ? pool(shard).shard().name() == words[1] : shard != source;
      if (may_have_it) co_await end_migrating_connections(pool(shard));
    }
    constexpr std::string_view clear =
        "redis.call('SELECT', ARGV[1]) "
        "if redis.call('HGET', ARGV[2], 'stalled') == ARGV[3] then redis.call('HDEL', ARGV[2], 'stalled') end";
    expect(co_await shard::ask(pool(source).lane(),
                               resp::command("EVAL", clear, 0, settings_.reserved_db, shard::mark_key, stall)),
           pool(source));
  } catch (const Obstacle& obstacle) {
    clearing->failure = obstacle.what();
  }
  clearing->done = true;
  clearing_[source].reset();
  if (!clearing->failure.empty()) throw Obstacle(clearing->failure);
}

}  // namespace treering::reshard
