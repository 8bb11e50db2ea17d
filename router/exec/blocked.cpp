#include "exec/blocked.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "base/text.h"

namespace treering::exec {

bool BlockedClients::shows_as_blocked(const Session& session) const {
  const Standby* standby = find_standby(session.id);
  return session.is(Condition::blocked) || (standby != nullptr && standby->has_slept_);
}

size_t BlockedClients::size() const {
  const auto is_between_sleeps = [](const auto& entry) {
    return entry.second->has_slept_ && !entry.second->is_asleep_;
  };
  return by_id_.size() + std::ranges::count_if(standbys_, is_between_sleeps);
}

void BlockedClients::abandon(const Session& session) const {
  if (Standby* standby = find_standby(session.id)) standby->wake();
  if (const Blocked* blocked = find(session.id)) {
    for (const shard::Borrowed& lane : blocked->lanes_) lane->hang_up("was left by its client");
  }
}

std::string BlockedClients::give_up(Session& session) const {
  session.close_after_replies();
  return sessions_.is_stopping() ? resp::error("UNBLOCKED the router is stopping; connect again") : std::string();
}

Blocked::Blocked(BlockedClients& clients, const Request& request, net::Time limit)
    : clients_(clients), request_(request), limit_(limit) {
  clients_.by_id_[request.session.id] = this;
  request.session.set(Condition::blocked, true);
  request.call->tell_watcher();
  // This may last for ever, and each lane keeps its own pool.
  request.call->pools.reset();
}

Blocked::~Blocked() {
  clients_.by_id_.erase(request_.session.id);
  request_.session.set(Condition::blocked, false);
  request_.call->pools = request_.pools.hold();
}

shard::Lane& Blocked::borrow(shard::Pool& pool) {
  shard::Lane& lane = *lanes_.emplace_back(pool.borrow(request_.mode));
  lane.allow(limit_);
  return lane;
}

void Blocked::unblock(shard::Batch& batch, std::string_view reason) {
  for (const shard::Borrowed& lane : lanes_) {
    if (lane->is_ready()) batch.unblock(*lane, reason);
  }
}

void Blocked::close(std::string_view why) {
  for (const shard::Borrowed& lane : lanes_) lane->close(why);
}

bool Blocked::was_interrupted(const shard::Answer& answer) const {
  return answer.value().is_error("UNBLOCKED client unblocked via") && !unblocked_by_client;
}

std::string Blocked::reply(const shard::Answer& answer) const {
  Session& session = request_.session;
  if (answer.failed() && session.has_input_ended()) return clients_.give_up(session);
  // Its own descriptor is the one that can be spared, as if the client had been over the limit from the start.
  if (answer.kind == shard::Answer::Kind::not_sent &&
      std::ranges::any_of(lanes_, [](const shard::Borrowed& lane) { return lane->lacked_descriptor(); }))
    session.close_after_replies();
  return answer.frame;
}

Standby::Standby(BlockedClients& clients, const Request& request)
    : clients_(clients), request_(request), event_(request.loop()) {
  clients_.standbys_[request.session.id] = this;
}

Standby::~Standby() {
  clients_.standbys_.erase(request_.session.id);
}

Task<> Standby::sleep(std::optional<net::Time> deadline) {
  Blocked blocked(clients_, request_, shard::Lane::forever);
  blocked.is_parked = true;
  // A client that was no longer being read is read further now that it is blocked, so that its end is seen.
  if (!request_.session.unconsumed_input().empty()) request_.session.wake();
  if (deadline) event_.within(*deadline - request_.loop().now());
  is_asleep_ = has_slept_ = true;
  co_await event_.wait();
  is_asleep_ = false;
}

void Standby::wake() {
  if (is_asleep_) event_.notify();
}

bool Standby::unblock(std::string_view reason) {
  if (!is_asleep_ || !unblocked_with_.empty()) return false;
  unblocked_with_ = same_word(reason, "error") ? resp::error("UNBLOCKED client unblocked via CLIENT UNBLOCK")
                                               : std::string(resp::nil_array(request_.protocol()));
  wake();
  return true;
}

Timeout::Timeout(const Request& request, size_t position, double unit)
    : loop_(request.loop()), position_(position), unit_(unit), began_at_(loop_.now()) {
  const std::string_view word = request.command[position];
  double amount = 0;
  const bool whole = position != 0 && std::from_chars(word.begin(), word.end(), amount).ptr == word.end();
  const double milliseconds = amount * unit;
  if (whole && milliseconds >= 1 && milliseconds < 1e15) limit_ = net::Time(static_cast<int64_t>(milliseconds));
}

void Timeout::shorten(std::vector<std::string>& words) const {
  if (limit_ == shard::Lane::forever) return;
  const int64_t left = std::max<int64_t>((began_at_ + limit_ - loop_.now()).count(), 2);
  words[position_] = fmt::format("{:.{}f}", static_cast<double>(left) / unit_, unit_ > 1 ? 3 : 0);
}

}  // namespace treering::exec
