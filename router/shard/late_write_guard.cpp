#include "shard/late_write_guard.h"

#include "resp/writer.h"
#include "shard/greeting.h"
#include "shard/shard.h"

namespace treering::shard {

void AbandonedConnections::add(Identity identity) {
  const std::lock_guard lock(mutex_);
  listed_.emplace(last_serial_ + 1, std::move(identity));
  ++last_serial_;
}

void AbandonedConnections::forget(uint64_t serial) {
  const std::lock_guard lock(mutex_);
  listed_.erase(serial);
}

bool AbandonedConnections::empty() const {
  const std::lock_guard lock(mutex_);
  return listed_.empty();
}

std::vector<std::pair<uint64_t, Identity>> AbandonedConnections::after(uint64_t serial) const {
  const std::lock_guard lock(mutex_);
  return {listed_.upper_bound(serial), listed_.end()};
}

LateWriteGuard::LateWriteGuard(net::Loop& loop, Shard& shard, KillsUnderWay& pool, bool takes_part)
    : loop_(loop), shard_(shard), abandoned_(shard.abandoned()), pool_(pool), takes_part_(takes_part) {}

bool LateWriteGuard::delays(net::Deferred& lane) {
  if (!takes_part_ || pool_.lanes == 0 || abandoned_.empty()) return false;
  pool_.waiting.push_back(lane);
  return true;
}

std::vector<std::string> LateWriteGuard::take_kills(const Identity& own) {
  const uint64_t killed = std::exchange(killed_up_to_, abandoned_.last_serial());
  std::vector<std::string> kills;
  if (!takes_part_) return kills;
  for (const auto& [serial, other] : abandoned_.after(killed)) {
    if (other.run_id != own.run_id) {
      if (serial <= listed_before_connect_) abandoned_.forget(serial);
      continue;
    }
    kills.push_back(shard_.address().is_unix()
                        ? resp::command("CLIENT", "KILL", "ID", other.id)
                        : resp::command("CLIENT", "KILL", "ID", other.id, "ADDR", other.address));
    if (unanswered_.empty()) ++pool_.lanes;
    unanswered_.push_back(serial);
  }
  return kills;
}

void LateWriteGuard::on_reply(uint32_t, std::string_view frame) {
  const resp::Value reply(frame);
  const uint64_t serial = unanswered_.pop_front();
  if (unanswered_.empty()) stop_killing();
  if (is_refused_for_now(reply)) {
    killed_up_to_ = 0;
    return;
  }
  if (reply.is_error()) shard_.warn_once(late_write_loss, reply.text());
  abandoned_.forget(serial);
}

void LateWriteGuard::on_closed(const Identity& own, bool had_unanswered) {
  if (had_unanswered && takes_part_ && !own.id.empty()) abandoned_.add(own);
  if (!unanswered_.empty()) stop_killing();
  unanswered_ = {};
  killed_up_to_ = 0;
}

void LateWriteGuard::stop_killing() {
  --pool_.lanes;
  while (!pool_.waiting.empty()) loop_.defer(pool_.waiting.front());
}

}  // namespace treering::shard
