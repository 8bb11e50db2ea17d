#include "reshard/driver.h"

#include <array>

#include "base/log.h"
#include "reshard/checks.h"
#include "reshard/mark.h"
#include "reshard/sweep.h"

namespace treering::reshard {
namespace {

using topology::State;

constexpr net::Time phase_retry_pause{200};
constexpr net::Time marking_patience{1000};
constexpr size_t most_retired = 64;

}  // namespace

Driver::Driver(net::Loop& loop, const shard::Settings& settings, shard::Layout layout, topology::Store* store,
               Host& host)
    : loop_(loop),
      pools_(loop, settings, std::move(layout)),
      store_(store),
      host_(host),
      record_(topology().record()),
      in_force_(pools_.layout().topology),
      began_at_(loop.now()) {
  if (record_.change) pass_ = std::make_shared<Pass>(tally_, pools_.size());
}

void Driver::start() {
  if (record_.change)
    log::info("going on with \"{}\", which was {}", record_.change->description, name_of(record_.state));
  if (record_.epoch > 1) drive();
}

std::shared_ptr<void> Driver::busy() {
  ++busy_;
  return {this, [](Driver* self) {
            if (--self->busy_ == 0 && self->stopped_) std::exchange(self->stopped_, nullptr)();
          }};
}

void Driver::stop(std::function<void()> done) {
  const std::shared_ptr<void> guard = busy();
  stopping_ = true;
  stopped_ = std::move(done);
  pools_.shut("is out of reach: the router is stopping");
}

void Driver::check_can_change() const {
  if (store_ == nullptr)
    throw Obstacle("the ring cannot be changed live without a place to store it; set state_dir and restart");
  if (stopping_) throw Obstacle("the router is stopping");
  if (checking_ || in_force_->epoch() != record_.epoch)
    throw Obstacle("another change is being checked; try again when it is done");
  if (record_.change) {
    throw Obstacle(fmt::format("another change, \"{}\", is already in progress; wait for it, or abort it",
                               record_.change->description));
  }
}

Task<Driver::Accepted> Driver::change(Proposal proposal) {
  check_can_change();
  const std::shared_ptr<void> guard = busy();
  const std::shared_ptr<void> checking(&checking_, [](bool* flag) { *flag = false; });
  checking_ = true;
  topology::Record next = propose(record_, proposal);
  const topology::Topology planned(next, &topology());

  // A newcomer may bear the mark of a ring that it was in before.
  std::vector<shard::Pool*> pools = pools_.all();
  shard::Settings unfenced = pools[0]->settings();
  unfenced.heeds_mark = false;
  std::optional<shard::Pool> newcomer;
  if (proposal.address)
    pools.push_back(
        &newcomer.emplace(loop_, unfenced, std::make_shared<shard::Shard>(proposal.name, *proposal.address)));

  Checks checks(planned, pools);
  co_await checks.run();
  Accepted accepted{0, planned.shards(), {}};
  if (proposal.dry_run) {
    accepted.amounts = co_await checks.count();
    co_return accepted;
  }
  co_await checks.claim(topology());
  next.epoch = checks.epoch();
  next.change->id = next.change->fence = accepted.id = next.epoch + 1;
  next.change->estimated_keys = checks.estimated_keys();
  next.change->irreversible = checks.irreversible();
  tally_.moved = tally_.conflicts = 0;
  began_at_ = loop_.now();
  samples_.clear();
  co_await commit(std::move(next), &planned);
  drive();
  co_return accepted;
}

Task<uint64_t> Driver::abort() {
  if (!record_.change) throw Obstacle("no change is in progress, so there is nothing to abort");
  const std::shared_ptr<void> guard = busy();
  topology::Record next = record_;
  const topology::Change& change = *next.change;
  if (!change.irreversible.empty() && (next.state == State::moving || change.from_stage > 0)) {
    throw Obstacle("the keys cannot be moved back: " + change.irreversible);
  }
  next.change->aborting = true;
  try {
    co_await store_->save(next);
  } catch (const std::runtime_error& error) {
    throw Obstacle(error.what());
  }
  if (!std::exchange(record_.change->aborting, true)) log::info("aborting \"{}\"", change.description);
  co_return change.id;
}

Task<> Driver::commit(topology::Record next, const topology::Topology* planned) {
  if (stopping_) throw Obstacle("the router is stopping");
  ++next.epoch;
  const auto topology =
      std::make_shared<const topology::Topology>(next, planned != nullptr ? planned : &pools_.topology());
  try {
    co_await store_->save(next);
  } catch (const std::runtime_error& error) {
    throw Obstacle(error.what());
  }
  record_ = std::move(next);
  log::info("epoch {}: {}{}", record_.epoch, name_of(record_.state),
            record_.change ? ", for \"" + record_.change->description + "\"" : "");
  pools_.adopt(pools_.layout().next(topology));
  pass_ = record_.change ? std::make_shared<Pass>(tally_, pools_.size()) : nullptr;
  co_await host_.adopt(pools_.layout(), pass_);
  // Whoever sees that a change has ended can rely on the marks, and may stop a shard that has left.
  if (!record_.change) co_await mark_shards(record_.epoch, false);
  pools_.retire();
  if (topology->epoch() > in_force_->epoch()) in_force_ = topology;
}

Detached Driver::drive() {
  if (std::exchange(driving_, true)) co_return;
  const std::shared_ptr<void> guard = busy();
  net::Event timer(loop_);
  // A crash may have come between storing a stable ring and marking its shards.
  if (!record_.change) co_await mark_shards(record_.epoch, false);
  while (!stopping_ && record_.change) {
    std::string obstacle;
    try {
      if (in_force_->epoch() != record_.epoch) {
        co_await timer.within(net::Time(1)).wait();  // a new change is still reaching the workers
      } else if (record_.state == State::preparing) {
        co_await prepare();
      } else {
        co_await move();
      }
    } catch (const Obstacle& caught) {
      obstacle = caught.what();
    }
    if (!obstacle.empty() && paused_.empty() && !stopping_) log::warn("the move is paused: {}", obstacle);
    paused_ = obstacle;
    if (!obstacle.empty() && !stopping_) co_await timer.within(phase_retry_pause).wait();
  }
  driving_ = false;
}

Task<> Driver::prepare() {
  const topology::Change change = *record_.change;
  if (!must_turn_back()) {
    co_await host_.finish_earlier_requests();
    co_await equip_newcomer();
    co_await mark_shards(change.fence, !change.no_move);
    if (change.goes_back()) co_await settle_doubts();
  }
  if (must_turn_back()) {
    if (change.from_stage == 0) co_return co_await finish();
    co_return co_await advance(State::preparing, change.from_stage, change.from_stage - 1);
  }
  if (change.no_move) co_return co_await finish();
  co_await advance(State::moving, change.from_stage, change.to_stage);
}

Task<> Driver::move() {
  const topology::Change change = *record_.change;
  Mover mover(pools_, pass_);
  Sweep onward(
      mover, [this] { return stopping_ || must_turn_back(); }, paused_);
  co_await onward.move_all();
  if (must_turn_back()) {
    Sweep last(
        mover, [this] { return stopping_; }, paused_);
    co_await last.settle_all();
    co_return co_await advance(State::preparing, change.to_stage, change.from_stage);
  }
  if (change.to_stage == 0 || change.to_stage == topology().last_stage()) co_return co_await finish();
  co_await advance(State::preparing, change.to_stage, 2 * change.to_stage - change.from_stage);
}

Task<> Driver::advance(State state, unsigned from_stage, unsigned to_stage) {
  topology::Record next = record_;
  topology::Change& change = *next.change;
  const bool turns = must_turn_back();
  next.state = state;
  change.from_stage = from_stage;
  change.to_stage = to_stage;
  if (state == State::preparing) change.fence = next.epoch + 1;
  if (turns) {
    // An operator who aborts wants it over with.
    change.rate = 0;
    change.estimated_keys = 2 * tally_.moved;
  }
  co_await commit(std::move(next));
}

Task<> Driver::finish() {
  topology::Record next = record_;
  const topology::Change change = *std::exchange(next.change, std::nullopt);
  next.state = State::stable;
  if (!change.aborting) {
    for (const config::Shard& shard : topology().shards()) {
      const std::string entry = shard.name + "=" + shard.where();
      std::erase(next.retired, entry);
      if (shard.weight == 0) next.retired.push_back(entry);
    }
    for (size_t shard = 0; shard < pools_.size() && change.no_move; ++shard) {
      if (topology().is_source(shard) && topology().shards()[shard].weight > 0) next.has_strays = true;
    }
    if (next.retired.size() > most_retired) next.retired.erase(next.retired.begin());
    next.shards = change.target;
  }
  const double seconds = static_cast<double>((loop_.now() - began_at_).count()) / 1000;
  next.last_change = {change.id, change.description, change.aborting, tally_.moved, tally_.conflicts, seconds};
  co_await commit(std::move(next));
  log::info("\"{}\" is {}: {} keys moved in {} s", change.description, change.aborting ? "aborted" : "done",
            record_.last_change->moved, seconds);
}

/// A shard that has just left is marked too, against a router that still has it in its ring.
Task<> Driver::mark_shards(uint64_t epoch, bool every_one) {
  const std::vector<shard::Pool*> pools = pools_.all_with_leavers();
  const std::string command = mark_command(topology(), pools[0]->settings().reserved_db, epoch, Marking::raise);
  shard::Batch batch(loop_);
  for (shard::Pool* pool : pools) {
    if (every_one || !pool->shard().is_down()) batch.send(pool->lane(), command);
  }
  if (every_one) {
    co_await batch.all();
  } else {
    co_await batch.all_within(marking_patience);
  }
  for (size_t shard = 0; every_one && shard < pools_.size(); ++shard) expect(batch[shard], *pools[shard]);
}

Task<> Driver::equip_newcomer() {
  if (pools_.size() == record_.shards.size() || record_.change->goes_back() || record_.change->from_stage > 0)
    co_return;
  shard::Pool& newcomer = pools_[pools_.size() - 1];
  const std::array<shard::Pool*, 1> excluded{&newcomer};
  shard::Pool& donor = *pools_.any(excluded);
  const shard::Answer libraries = co_await shard::ask(donor.lane(), resp::command("FUNCTION", "DUMP"));
  if (libraries.failed() && !record_.change->no_move) expect(libraries, donor);
  shard::Batch batch(loop_);
  if (!libraries.is_error())
    batch.send(newcomer.lane(), resp::command("FUNCTION", "RESTORE", libraries.value().text(), "FLUSH"));
  for (const std::string& load : host_.script_loads()) batch.send(newcomer.lane(), load);
  co_await batch.all();
  for (const shard::Answer& answer : batch) {
    if (answer.failed()) expect(answer, newcomer);
    if (answer.is_error())
      log::warn("{} did not take a script, or the functions: {}", newcomer.shard().label(),
                escaped(answer.value().text()));
  }
}

/// A MIGRATE of the old direction may have timed out since the keys on both sides were settled.
Task<> Driver::settle_doubts() {
  Mover mover(pools_, pass_);
  const std::string doubts = std::string(shard::mark_key) + ":doubts";
  const std::string list = in_reserved_db(pools_[0].settings().reserved_db, {"SMEMBERS", doubts});
  for (uint32_t shard = 0; shard < pools_.size(); ++shard) {
    if (!topology().is_destination(shard)) continue;
    co_await mover.unstall(shard);
    const shard::Answer members = co_await shard::ask(pools_[shard].lane(), list);
    for (const resp::Value member : expect(members, pools_[shard]).elements()) {
      const std::string_view text = member.text();
      const std::string_view key = text.substr(text.find(' ') + 1);
      const auto db = static_cast<unsigned>(parse_integer(text.substr(0, text.find(' '))).value_or(0));
      const topology::Path back = topology().path(key);
      if (!back.moves() || back.to != shard) continue;
      shard::Lane& other_side = pools_[back.from].lane({.db = db});
      const shard::Answer exists = co_await shard::ask(other_side, resp::command("EXISTS", key));
      const topology::Path onward{back.to, back.from};
      if (expect(exists, pools_[back.from]).integer() == 1) co_await mover.settle(onward, db, std::span(&key, 1));
    }
  }
}

Driver::Progress Driver::progress() {
  constexpr net::Time window{5000};
  const uint64_t moved = tally_.moved;
  if (samples_.empty()) samples_.emplace_back(began_at_, 0);
  if (loop_.now() > samples_.back().first + window / 50) samples_.emplace_back(loop_.now(), moved);
  while (samples_.size() > 2 && samples_[1].first < loop_.now() - window) samples_.pop_front();
  const auto [since, before] = samples_.front();
  const double seconds = static_cast<double>(std::max<int64_t>((loop_.now() - since).count(), 1)) / 1000;
  return {moved, std::max(moved, in_force_->record().change->estimated_keys), tally_.conflicts,
          static_cast<double>(moved - before) / seconds, paused_};
}

}  // namespace treering::reshard
