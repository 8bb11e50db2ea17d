#include "reshard/phases/follower.h"

#include "base/log.h"
#include "reshard/phases/preparing.h"
#include "reshard/transfer/mark.h"

namespace treering::reshard {
namespace {

constexpr net::Time readiness_patience{500};
constexpr net::Time readiness_pause{50};

}  // namespace

Follower::Follower(net::Loop& loop, const shard::Settings& settings, shard::Layout layout,
                   coord::Coordinator& coordinator, Host& host)
    : loop_(loop),
      pools_(loop, settings, std::move(layout)),
      coordinator_(coordinator),
      standing_(*settings.standing),
      host_(host),
      record_(pools_.topology().record()),
      in_force_(pools_.layout().topology),
      reached_(record_.epoch),
      began_at_(loop.now()) {
  if (record_.change) {
    pass_ = std::make_shared<Pass>(tally_, pools_.size());
    tallied_change_ = record_.change->id;
  }
  standing_.epoch = reached_;
  standing_.confirm = [this](std::string shard, std::function<void(const std::string&)> done) {
    loop_.post([this, confirmation = Confirmation(std::move(shard), std::move(done))] { confirm(confirmation); });
  };
}

void Follower::start() {
  if (!coordinator_.traits().can_fall_behind) return;
  for (shard::Pool* pool : pools_.all()) restore_mark(*pool);
}

void Follower::stop(std::function<void()> done) {
  const Running::Guard guard = running_.enter();
  running_.stop(std::move(done));
  pools_.shut("is out of reach: the router is stopping");
  note_progress();
}

void Follower::learn(topology::Record record) {
  const bool was_aborting = record_.change && record_.change->aborting;
  if (record.change && record.change->aborting && !was_aborting)
    log::info("aborting \"{}\"", record.change->description);
  record_ = std::move(record);
  follow();
}

Detached Follower::follow() {
  if (std::exchange(following_, true)) co_return;
  const Running::Guard guard = running_.enter();
  net::Event pause(loop_);
  for (uint64_t acknowledged = reached_; acknowledged != record_.epoch && !running_.is_stopping();) {
    if (!has_reached()) co_await adopt();
    bool ready = true;
    if (coordinator_.traits().expels) ready = co_await get_ready();
    if (!ready) {
      co_await pause.within(readiness_pause).wait();
      continue;
    }
    acknowledged = reached_;
    coordinator_.acknowledge(reached_);
  }
  following_ = false;
}

Task<> Follower::adopt() {
  const bool missed = coordinator_.traits().can_fall_behind && has_missed_barrier();
  const std::shared_ptr<const topology::Topology> planned = planned_.lock();
  const auto topology = std::make_shared<const topology::Topology>(record_, planned ? planned.get() : in_force_.get());
  log::info("epoch {}: {}{}", record_.epoch, name_of(record_.state),
            record_.change ? ", for \"" + record_.change->description + "\"" : "");
  if (missed) log::warn("the ring was changed without this router, which had epoch {}; it catches up", reached_);
  if (record_.change && std::exchange(tallied_change_, record_.change->id) != record_.change->id) {
    tally_.moved = tally_.conflicts = 0;
    began_at_ = loop_.now();
  }
  pools_.adopt(pools_.layout().next(topology));
  pass_ = record_.change ? std::make_shared<Pass>(tally_, pools_.size()) : nullptr;
  take_news();
  co_await host_.adopt(pools_.layout(), pass_);
  in_force_ = topology;
  note_progress();
  if (missed || topology->state() == topology::State::preparing) co_await host_.finish_earlier_requests(missed);
  reached_ = topology->epoch();
  standing_.epoch = reached_;
  note_progress();
}

/// Whether keys may have moved, between the record in force and the latest, that this router had not held requests for.
bool Follower::has_missed_barrier() const {
  if (record_.state == topology::State::moving) return record_.change->fence > reached_;
  const uint64_t prepared_for = reached_ + (in_force_->state() == topology::State::preparing ? 1 : 0);
  return record_.epoch > prepared_for + 1;
}

/// The driver spares the connections of a router that has acknowledged, so those that it has abandoned must be gone by
/// then. A lane ends them before it carries a request.
Task<bool> Follower::get_ready() {
  const std::shared_ptr<const topology::Topology> topology = in_force_;
  if (!topology->record().change) co_return true;
  shard::Batch scripts(loop_);
  if (topology->state() == topology::State::preparing && has_newcomer(*topology)) {
    for (const std::string& load : host_.script_loads()) scripts.send(pools_[pools_.size() - 1].lane(), load);
  }
  shard::Batch pings(loop_);
  for (shard::Pool* pool : pools_.all()) {
    const bool given_up = topology->record().change->no_move && pool->shard().is_down();
    if (!given_up && !pool->shard().abandoned().empty()) pings.send(pool->lane(), resp::command("PING"));
  }
  co_await scripts.all_within(readiness_patience);
  co_await pings.all_within(readiness_patience);
  co_return std::none_of(pings.begin(), pings.end(), [](const shard::Answer& answer) { return answer.is_error(); });
}

void Follower::take_news() {
  standing_.routers = coordinator_.size();
  const std::optional<coord::Lead>& lead = coordinator_.lead();
  if (!pass_ || !lead || lead->epoch != pools_.topology().epoch() || lead->cleared.size() != pools_.size()) return;
  for (size_t shard = 0; shard < pools_.size(); ++shard) {
    const auto told = static_cast<Cleared>(lead->cleared[shard]);
    if (told <= Cleared::everything) pass_->cleared[shard] = std::max(pass_->cleared[shard].load(), told);
  }
}

void Follower::add_counts(coord::Member& self) const {
  self.change = tallied_change_;
  self.counts = {tally_.moved, tally_.conflicts};
}

Task<> Follower::until_in_force() {
  for (const uint64_t epoch = record_.epoch; in_force_->epoch() < epoch && !running_.is_stopping();)
    co_await await_progress();
}

Task<> Follower::until_reached() {
  while (!has_reached() && !running_.is_stopping()) co_await await_progress();
}

Task<> Follower::await_progress() {
  net::Event progress(loop_);
  waiting_.push_back(&progress);
  co_await progress.wait();
}

void Follower::note_progress() {
  for (net::Event* event : std::exchange(waiting_, {})) event->notify();
}

/// The connection that asks has its name already. So a change is either seen by this read, or finds that connection.
Detached Follower::confirm(Confirmation confirmation) {
  if (running_.is_stopping()) co_return confirmation.second("is out of reach: the router is stopping");
  unconfirmed_.push_back(std::move(confirmation));
  if (std::exchange(confirming_, true)) co_return;
  const Running::Guard guard = running_.enter();
  while (!unconfirmed_.empty()) {
    std::vector<Confirmation> asking = std::exchange(unconfirmed_, {});
    std::string why;
    try {
      co_await coordinator_.refresh();
      if (reached_ < mark_epoch(record_))
        why = "has no epoch mark of its own, and this router is behind its fleet; try again";
    } catch (const std::runtime_error& error) {
      why = fmt::format("has no epoch mark of its own, and this router cannot confirm its ring: {}", error.what());
      // Those that came meanwhile would only wait as long again.
      std::ranges::move(std::exchange(unconfirmed_, {}), std::back_inserter(asking));
    }
    for (const auto& [shard, done] : asking) done(why);
    for (shard::Pool* pool : pools_.all()) {
      const bool asked = std::ranges::find(asking, pool->shard().name(), &Confirmation::first) != asking.end();
      if (asked && why.empty()) restore_mark(*pool);
    }
  }
  confirming_ = false;
}

void Follower::restore_mark(shard::Pool& pool) {
  const topology::Topology& topology = pools_.topology();
  pool.lane().send_setup(
      mark_command(topology, pool.settings().reserved_db, mark_epoch(topology.record()), Marking::restore));
}

}  // namespace treering::reshard
