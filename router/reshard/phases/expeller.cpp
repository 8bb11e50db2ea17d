#include "reshard/phases/expeller.h"

#include "base/log.h"
#include "base/text.h"
#include "reshard/transfer/mark.h"

namespace treering::reshard {
namespace {

/// For a shard that need not answer.
constexpr net::Time marking_patience{1000};
constexpr net::Time longest_poll{32};

/// Commands for some of the shards, whose failures matter only if every shard must answer.
class Round {
 public:
  Round(net::Loop& loop, bool every_one) : batch_(loop), every_one_(every_one) {}

  void send(shard::Pool& pool, std::string_view command) {
    if (!every_one_ && pool.shard().is_down()) return down_.push_back(&pool);
    batch_.send(pool.lane(), command);
    pools_.push_back(&pool);
  }
  Task<> finish() {
    if (!every_one_) co_return co_await batch_.all_within(marking_patience);
    co_await batch_.all();
    for (size_t i = 0; i < size(); ++i) expect(batch_[i], *pools_[i]);
  }
  size_t size() const { return pools_.size(); }
  shard::Pool& pool(size_t i) const { return *pools_[i]; }
  std::string_view text(size_t i) { return batch_[i].is_error() ? "" : batch_[i].value().text(); }
  std::vector<shard::Pool*> passed_over() {
    std::vector<shard::Pool*> pools = down_;
    for (size_t i = 0; i < size(); ++i) {
      if (batch_[i].is_error()) pools.push_back(pools_[i]);
    }
    return pools;
  }

 private:
  shard::Batch batch_;
  const bool every_one_;
  std::vector<shard::Pool*> pools_;
  std::vector<shard::Pool*> down_;
};

}  // namespace

Task<> Expeller::mark_and_expel(std::shared_ptr<const topology::Topology> topology, std::vector<shard::Pool*> pools,
                                bool every_one) {
  const shard::Settings& settings = pools[0]->settings();
  const uint64_t epoch = mark_epoch(topology->record());
  co_await await_routers(epoch, settings.timeout);
  const std::string command = mark_command(*topology, settings.reserved_db, epoch, Marking::raise);
  Round marks(loop_, every_one);
  for (shard::Pool* pool : pools) marks.send(*pool, command);
  co_await marks.finish();
  for (const shard::Pool* pool : marks.passed_over())
    log::warn("{} has not taken the mark of epoch {}", pool->shard().label(), epoch);
  if (coordinator_.traits().expels) co_await expel_stragglers(epoch, pools, every_one);
}

Task<> Expeller::await_routers(uint64_t epoch, net::Time timeout) {
  // The routers that have answered hold requests meanwhile, and give up on them at the timeout.
  const net::Time deadline = loop_.now() + std::min(coordinator_.traits().expel_after, timeout / 2);
  net::Event timer(loop_);
  for (net::Time waited{}; true;) {
    std::vector<coord::Member> late = co_await call_roll(epoch);
    std::erase_if(late, [this](const coord::Member& member) { return given_up_.contains(member.id); });
    if (late.empty() && loop_.now() >= coordinator_.whole_at()) co_return;
    if (loop_.now() >= deadline) {
      for (const coord::Member& member : late) {
        log::warn("router {} ({}) has not reached epoch {}, and is fenced", member.id, member.address, epoch);
        given_up_[member.id] = epoch;
      }
      co_return;
    }
    const net::Time pause = std::clamp(waited / 8, net::Time(1), longest_poll);
    co_await timer.within(pause).wait();
    waited += pause;
  }
}

Task<std::vector<coord::Member>> Expeller::call_roll(uint64_t epoch) {
  std::vector<coord::Member> members = co_await coordinator_.roster();
  std::map<std::string, uint64_t> still_given_up;
  std::vector<coord::Member> late;
  present_ = {coordinator_.self().id};
  for (coord::Member& member : members) {
    if (member.epoch >= epoch) present_.insert(member.id);
    if (present_.contains(member.id)) continue;
    const auto missed = given_up_.find(member.id);
    if (missed != given_up_.end() && member.epoch < missed->second) still_given_up.insert(*missed);
    late.push_back(std::move(member));
  }
  given_up_ = std::move(still_given_up);
  co_return late;
}

bool Expeller::is_straggler(std::string_view name, const shard::Settings& settings) const {
  if (!name.starts_with(settings.router_prefix)) return name.starts_with(shard::name_prefix);
  return !present_.contains(name.substr(settings.router_prefix.size()));
}

/// A connection names itself before it reads the mark. So one that has read the old mark is in these lists.
Task<> Expeller::expel_stragglers(uint64_t epoch, const std::vector<shard::Pool*>& pools, bool every_one) {
  const shard::Settings& settings = pools[0]->settings();
  Round lists(loop_, every_one);
  for (shard::Pool* pool : pools) lists.send(*pool, resp::command("CLIENT", "LIST"));
  co_await lists.finish();
  std::vector<std::pair<shard::Pool*, std::string_view>> suspects;
  for (size_t i = 0; i < lists.size(); ++i) {
    for (const std::string_view line : split(lists.text(i), "\n")) {
      if (is_straggler(resp::client_field(line, "name"), settings)) suspects.emplace_back(&lists.pool(i), line);
    }
  }
  if (suspects.empty()) co_return;
  co_await call_roll(epoch);  // a router may just have joined, or caught up
  Round kills(loop_, every_one);
  for (const auto& [pool, line] : suspects) {
    if (is_straggler(resp::client_field(line, "name"), settings))
      kills.send(*pool, resp::command("CLIENT", "KILL", "ID", resp::client_field(line, "id")));
  }
  co_await kills.finish();
  if (kills.size() > 0) log::warn("closed {} connections of routers that are behind epoch {}", kills.size(), epoch);
}

}  // namespace treering::reshard
