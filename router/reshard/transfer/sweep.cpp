#include "reshard/transfer/sweep.h"

#include "base/log.h"

namespace treering::reshard {
namespace {

constexpr size_t most_at_once = 4;
constexpr net::Time retry_pause{200};
/// A batch holds up its source, and then its destination, for about this long.
constexpr std::chrono::microseconds batch_time{2000};
constexpr size_t smallest_batch = 192;
constexpr size_t largest_batch = 512;
constexpr size_t largest_backlog = 16384;

bool can_group(const ring::Rules& rules) {
  return !rules.hash_tag.empty() || !rules.colocate.empty() || !rules.groups.empty();
}

/// For SCAN, which takes only one.
std::string grouped_pattern(const ring::Rules& rules) {
  if (!rules.colocate.empty() || !rules.groups.empty()) return "*";
  return fmt::format("*\\{}*", rules.hash_tag[0]);
}

}  // namespace

Sweep::Sweep(Mover& mover, std::function<bool()> interrupted, std::string& paused)
    : mover_(mover),
      topology_(mover.topology()),
      loop_(mover.pool(0).loop()),
      interrupted_(std::move(interrupted)),
      paused_(paused) {}

Task<> Sweep::move_all() {
  const topology::Record& record = topology_.record();
  if (!record.change->scripts_declare_keys && can_group(record.rules)) co_await go_round(Round::grouped_keys);
  for (size_t found = 1; found > 0 && !interrupted_();) found = co_await go_round(Round::all_keys);
}

Task<> Sweep::settle_all() {
  co_await go_round(Round::settle);
}

Task<size_t> Sweep::go_round(Round round) {
  std::vector<uint32_t> shards;
  for (uint32_t shard = 0; shard < topology_.shards().size(); ++shard) {
    if (round == Round::settle ? topology_.is_destination(shard) : topology_.is_source(shard)) shards.push_back(shard);
  }
  found_ = 0;
  net::Event done(loop_);
  // Batches from several sources queue up at their destination, in front of its clients.
  const size_t at_once = round == Round::grouped_keys ? most_at_once : std::min(most_at_once, 1 + shards.size() / 16);
  size_t working = at_once;
  for (size_t i = 0; i < at_once; ++i) work_through(round, shards, working, done);
  co_await done.wait();
  co_return found_;
}

Detached Sweep::work_through(Round round, std::vector<uint32_t>& shards, size_t& working, net::Event& done) {
  while (!shards.empty() && !interrupted_()) {
    const uint32_t shard = shards.back();
    shards.pop_back();
    co_await sweep(shard, round);
    resume(shard);
  }
  if (--working == 0) done.notify();
}

Task<> Sweep::sweep(uint32_t shard, Round round) {
  Scanner scanner(mover_.pool(shard), round == Round::grouped_keys ? grouped_pattern(topology_.record().rules) : "*");
  Backlog backlog;
  bool scanned = round == Round::all_keys && swept_.contains(shard);
  while (!interrupted_()) {
    std::string obstacle;
    try {
      co_await deal_with(backlog, scanned, round);
      if (interrupted_()) co_return;
      if (scanned) {
        if (round == Round::settle) co_return;
        scanned = co_await finish(shard, round);
        if (scanned) co_return;
      }
      const bool more = co_await scanner.next();
      scanned = !more;
      if (more) collect(scanner, shard, round, backlog);
      if (scanned) run_ids_[shard] = scanner.run_id();
      resume(shard);
    } catch (const Obstacle& caught) {
      obstacle = caught.what();
    }
    if (!obstacle.empty()) co_await pause(shard, obstacle);
  }
}

void Sweep::collect(const Scanner& scanner, uint32_t shard, Round round, Backlog& backlog) {
  for (const std::string_view key : scanner.keys()) {
    if (round == Round::grouped_keys && !topology_.is_grouped(key)) continue;
    const topology::Path path = topology_.path(key);
    if (!path.moves() || (round == Round::settle ? path.to : path.from) != shard) continue;
    backlog[{path, scanner.db()}].emplace_back(key);
    ++found_;
  }
}

/// Sends full batches, and with `all` the rest too.
Task<> Sweep::deal_with(Backlog& backlog, bool all, Round round) {
  const uint64_t rate = round == Round::all_keys ? topology_.record().change->rate : 0;
  size_t total = 0;
  for (const auto& [way, waiting] : backlog) total += waiting.size();
  all = all || total > largest_backlog;
  for (auto& [way, waiting] : backlog) {
    while (!waiting.empty() && !interrupted_()) {
      const size_t full = std::min(batch_keys_, rate == 0 ? SIZE_MAX : rate / 50 + 1);
      if (waiting.size() < full && !all) break;
      const auto end = waiting.begin() + static_cast<ptrdiff_t>(std::min(waiting.size(), full));
      const std::vector<std::string_view> keys(waiting.begin(), end);
      if (round == Round::settle) {
        co_await mover_.settle(way.first, way.second, keys);
      } else {
        const auto started = std::chrono::steady_clock::now();
        const size_t moved = co_await mover_.move_alone(way.first, way.second, keys);
        const bool slow = std::chrono::steady_clock::now() - started > batch_time;
        batch_keys_ = std::clamp(slow ? batch_keys_ * 3 / 4 : batch_keys_ + 32, smallest_batch, largest_batch);
        resume(way.first.from);
        if (rate > 0) co_await wait_for_rate(moved);
      }
      waiting.erase(waiting.begin(), end);
    }
  }
}

/// Declares a scanned source clear. Returns false if another server has taken its place, which may have older data.
Task<bool> Sweep::finish(uint32_t shard, Round round) {
  co_await mover_.unstall(shard);
  swept_.erase(shard);
  if (mover_.pool(shard).lane().identity().run_id != run_ids_[shard]) co_return false;
  if (round == Round::all_keys) swept_.insert(shard);
  std::atomic<Cleared>& cleared = mover_.pass().cleared[shard];
  cleared = std::max(cleared.load(), round == Round::all_keys ? Cleared::everything : Cleared::grouped_keys);
  co_return true;
}

Task<> Sweep::wait_for_rate(size_t keys) {
  constexpr double most_saved_up = 20;
  const auto now = [this] { return static_cast<double>(loop_.now().count()); };
  next_batch_at_ = std::max(next_batch_at_, now() - most_saved_up) +
                   1000 * static_cast<double>(keys) / static_cast<double>(topology_.record().change->rate);
  const net::Time until(static_cast<int64_t>(next_batch_at_));
  net::Event timer(loop_);
  while (loop_.now() < until && !interrupted_())
    co_await timer.within(std::min(until - loop_.now(), retry_pause)).wait();
}

Task<> Sweep::pause(uint32_t shard, std::string why) {
  if (interrupted_()) co_return;
  if (obstacles_.empty()) log::warn("the move is paused: {}", why);
  obstacles_[shard] = std::move(why);
  paused_ = obstacles_.begin()->second;
  net::Event timer(loop_);
  co_await timer.within(retry_pause).wait();
}

void Sweep::resume(uint32_t shard) {
  if (obstacles_.erase(shard) == 0) return;
  paused_ = obstacles_.empty() ? "" : obstacles_.begin()->second;
  if (obstacles_.empty() && !interrupted_()) log::info("the move goes on");
}

}  // namespace treering::reshard
