#include "reshard/phases/progress.h"

#include "base/log.h"

namespace treering::reshard {

Meter::Meter(net::Loop& loop, const Follower& follower, coord::Coordinator& coordinator)
    : loop_(loop), follower_(follower), coordinator_(coordinator) {}

const coord::Lead* Meter::other_driver(const topology::Change& change) const {
  const std::optional<coord::Lead>& lead = coordinator_.lead();
  return lead && !coordinator_.leads() && lead->change == change.id ? &*lead : nullptr;
}

coord::Counts Meter::counts(const topology::Change& change) const {
  if (const coord::Lead* lead = other_driver(change)) return lead->counts;
  coord::Counts sum{follower_.tally().moved, follower_.tally().conflicts};
  for (const auto& [id, member] : others_) {
    if (member.change == change.id) sum = {sum.moved + member.counts.moved, sum.conflicts + member.counts.conflicts};
  }
  return sum;
}

Progress Meter::read(const topology::Change& change) {
  constexpr net::Time window{5000};
  const auto [moved, conflicts] = counts(change);
  if (std::exchange(sampled_change_, change.id) != change.id) samples_ = {{follower_.began_at(), 0}};
  if (loop_.now() > samples_.back().first + window / 50) samples_.emplace_back(loop_.now(), moved);
  while (samples_.size() > 2 && samples_[1].first < loop_.now() - window) samples_.pop_front();
  const auto [since, before] = samples_.front();
  const double seconds = static_cast<double>(std::max<int64_t>((loop_.now() - since).count(), 1)) / 1000;
  const coord::Lead* lead = other_driver(change);
  std::string why = lead != nullptr ? lead->paused : paused;
  if (why.empty() && !coordinator_.leads()) why = coordinator_.trouble();
  // A new driver may know of fewer keys than the last one did.
  return {moved, std::max(moved, change.estimated_keys), conflicts,
          static_cast<double>(moved - std::min(before, moved)) / seconds, std::move(why)};
}

Task<> Meter::collect() {
  if (!coordinator_.trouble().empty()) co_return;
  try {
    const std::vector<coord::Member> members = co_await coordinator_.roster();
    const uint64_t change = coordinator_.self().change;
    std::erase_if(others_, [change](const auto& other) { return other.second.change != change; });
    for (const coord::Member& member : members) {
      if (member.id != coordinator_.self().id) others_[member.id] = member;
    }
  } catch (const std::runtime_error& failure) {
    log::debug("the counts of the other routers are out of date, since {}", failure.what());
  }
}

void Meter::publish() {
  constexpr net::Time between_counts{250};
  const topology::Topology& topology = follower_.pools().topology();
  if (!coordinator_.leads() || !follower_.pass() || (topology.state() != topology::State::moving && paused.empty()))
    return;
  const topology::Change& change = *topology.record().change;
  coord::Lead now{.change = change.id, .counts = counts(change), .paused = paused, .epoch = topology.epoch()};
  for (const std::atomic<Cleared>& cleared : follower_.pass()->cleared)
    now.cleared.push_back(static_cast<uint8_t>(cleared.load()));
  const coord::Lead& told = *coordinator_.lead();
  const bool urgent =
      now.epoch != told.epoch || now.cleared != told.cleared || now.paused.empty() != told.paused.empty();
  if (!urgent && loop_.now() < counts_due_at_) return;
  counts_due_at_ = loop_.now() + between_counts;
  coordinator_.report(std::move(now));
}

}  // namespace treering::reshard
