// What a seat does about routers that are dead or silent, and about the locks that they leave.
#include "base/log.h"
#include "base/text.h"
#include "lock/expel.lua.h"
#include "lock/recovery.h"
#include "lock/seat.h"
#include "lock/times.h"
#include "resp/writer.h"

namespace treering::lock {
namespace {

std::string removal(std::string_view router, std::string_view entry) {
  return resp::command("EVAL", lua::expel, 1, shard::roster_key, router, entry, common_channel,
                       resp::command(message::gone, router));
}

}  // namespace

void Seat::review_locks() {
  if (held_.empty() || is_closed_) return;
  review_.start(times::review);
  std::vector<std::shared_ptr<const Lock>> old;
  for (const auto& [id, held] : held_) {
    if (is_current_ && roster_.loop.now() >= held.since + times::old_lock) old.push_back(held.lock);
  }
  for (const std::shared_ptr<const Lock>& lock : old) {
    // The late-write guard is the fence against this router's own commands.
    const bool is_left = lock->owner == name() ? !roster_.shared.is_running(lock->id) : held_[lock->id].is_fenced;
    if (is_left) {
      recover(lock);
    } else {
      suspect(lock->owner);
    }
  }
}

void Seat::suspect(const std::string& router, bool tells_others) {
  if (is_current_ && router != name() && suspects_.emplace(router, false).second) examine(router, tells_others);
}

Detached Seat::examine(std::string router, bool tells_others) {
  const Running::Guard guard = roster_.running.enter();
  const std::shared_ptr<Seat> self = shared_from_this();
  const bool silent = co_await is_silent(router, tells_others);
  // A lock that it takes after its expulsion is not fenced by that.
  std::vector<std::shared_ptr<const Lock>> left;
  for (const auto& [id, held] : held_) {
    if (silent && held.lock->owner == router) left.push_back(held.lock);
  }
  bool expelled = false;
  if (silent) expelled = co_await expel(router);
  for (const std::shared_ptr<const Lock>& lock : left) {
    const auto held = held_.find(lock->id);
    if (!expelled || held == held_.end()) continue;
    held->second.is_fenced = true;
    recover(lock);
  }
  net::Event pause(roster_.loop);
  if (!is_closed_) co_await pause.within(times::old_lock).wait();
  suspects_.erase(router);
}

/// Silence is counted in pings that the shard has taken, so a pause of the shard or of this router is not held against
/// the other.
Task<bool> Seat::is_silent(const std::string& router, bool tells_others) {
  const uint64_t connection = connection_;
  const std::string ping = resp::command("PUBLISH", channel_of(router), resp::command(message::ping, name()));
  net::Event pause(roster_.loop);
  for (net::Time waited{}; true; waited += times::between_pings) {
    const shard::Answer receivers = co_await ask(connection, ping);
    if (receivers.is_error() || suspects_[router]) co_return false;
    // With no subscription, it cannot hear an answer.
    if (waited >= times::silence) co_return is_subscribed_;
    // Or a transaction would wait for the same silence on one shard after the other.
    if (tells_others && waited == times::between_pings) roster_.suspect_everywhere(router);
    // A subscriber to a pattern counts as a receiver too.
    if (receivers.value().integer() == 0 || waited == times::between_pings) {
      const shard::Answer list = co_await ask(connection, resp::command("CLIENT", "LIST"));
      if (list.is_error()) co_return false;
      if (!census_of(list.value().text()).contains(router)) co_return true;
    }
    co_await pause.within(times::between_pings).wait();
  }
}

/// A connection names itself before it reads the roster. So one that has not seen the mark is in the fence's list.
Task<bool> Seat::expel(const std::string& router) {
  const uint64_t connection = connection_;
  const std::string mark = "leaving:" + random_hex(12);
  const shard::Answer marked =
      co_await ask(connection, resp::command("EVAL", lua::expel, 1, shard::roster_key, router, mark));
  if (marked.is_error()) co_return false;
  const bool fenced = co_await fence(router);
  if (!fenced) co_return false;
  const shard::Answer removed = co_await ask(connection, removal(router, mark));
  if (removed.value().integer() == 1) tidy();
  if (removed.value().integer() == 1 && marked.value().integer() == 1) {
    ++roster_.shared.counts.expelled;
    log::info("router {} is gone or silent, and has been taken off the roster of {}", readable(router, 128),
              shard().label());
  }
  co_return true;
}

Detached Seat::leave() {
  const Running::Guard guard = roster_.running.enter();
  const std::shared_ptr<Seat> self = shared_from_this();
  is_closed_ = true;
  // A command that was given up may yet arrive, and only an expulsion fences that.
  if (is_current_ && shard().abandoned().empty()) {
    shard::Batch batch(roster_.loop);
    batch.send_without_echo(control_, removal(name(), membership_.entry));
    co_await batch.all_within(times::leaving);
  }
  close("is out of reach: the router is stopping");
}

Task<bool> Seat::fence(std::string router) {
  const uint64_t connection = connection_;
  const shard::Answer list = co_await ask(connection, resp::command("CLIENT", "LIST"));
  if (list.is_error()) co_return false;
  Census census = census_of(list.value().text());
  shard::Batch kills(roster_.loop);
  for (const std::string& id : census[router].ids) kills.send(control_, resp::command("CLIENT", "KILL", "ID", id));
  co_await kills.all();
  co_return kills.first_error() == nullptr;
}

Detached Seat::recover(std::shared_ptr<const Lock> lock) {
  const auto is_held = [&] { return held_.contains(lock->id); };
  if (!is_held() || roster_.loop.now() < held_[lock->id].recover_at) co_return;
  held_[lock->id].recover_at = net::Time::max();
  Recovery recovery = held_[lock->id].recovery;
  recovery.age = roster_.loop.now() - held_[lock->id].since;
  const Running::Guard guard = roster_.running.enter();
  const std::shared_ptr<Seat> self = shared_from_this();
  const std::string obstacle = co_await recover_lock(roster_, *this, *lock, recovery);
  if (!is_held()) co_return;
  held_[lock->id].recover_at = roster_.loop.now() + times::between_recoveries;
  held_[lock->id].recovery = recovery;
  if (!obstacle.empty()) {
    warned_of_ = lock->id;
    shard().set_warning(shard::Shard::Concern::recovery,
                        "has keys locked by a transaction that cannot be finished yet: " + obstacle);
  }
  // Another router may reach the first shard. On this connection, the late-write guard's kills go ahead.
  if (!recovery.knows_outcome && lock->owner == name())
    lane().send(resp::command("PUBLISH", common_channel, resp::command(message::yield, lock->id)), nullptr);
}

Detached Seat::tidy() {
  const Running::Guard guard = roster_.running.enter();
  const std::shared_ptr<Seat> self = shared_from_this();
  const shard::Answer records = co_await ask(connection_, resp::command("HGETALL", commits_key));
  const std::vector<resp::Value> fields = records.value().elements();
  for (size_t i = 0; i + 1 < fields.size(); i += 2)
    co_await drop_record_if_spent(roster_, *this, fields[i].text(), fields[i + 1].text());
}

}  // namespace treering::lock
