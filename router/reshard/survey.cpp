#include "reshard/survey.h"

#include <fmt/core.h>

#include "base/text.h"
#include "reshard/scanner.h"

namespace treering::reshard {

Task<> count_moves(const topology::Topology& planned, uint32_t shard, shard::Pool& pool, Amounts& amounts) {
  // The first keys are all measured, so that the figures of a small shard are exact.
  constexpr uint64_t measured_first = 10'000;
  constexpr uint64_t one_in = 16;
  Scanner scanner(pool);
  uint64_t seen = 0;
  for (bool more = co_await scanner.next(); more; more = co_await scanner.next()) {
    shard::Batch sizes(pool.loop());
    std::vector<std::pair<Amount*, uint64_t>> stands_for;
    for (const std::string_view key : scanner.keys()) {
      const topology::Path path = planned.whole_path(key);
      if (!path.moves() || path.from != shard) continue;
      ++amounts[path].keys;
      if (++seen > measured_first && seen % one_in != 0) continue;
      sizes.send(pool.lane({.db = scanner.db()}), resp::command("MEMORY", "USAGE", key));
      stands_for.emplace_back(&amounts[path], seen > measured_first ? one_in : 1);
    }
    co_await sizes.all();
    for (size_t i = 0; i < sizes.size(); ++i) {
      stands_for[i].first->bytes += stands_for[i].second * expect(sizes[i], pool).integer().value_or(0);
    }
  }
}

Task<uint64_t> find_strays(const topology::Topology& planned, uint32_t shard, shard::Pool& pool, bool remove) {
  Scanner scanner(pool);
  uint64_t count = 0;
  for (bool more = co_await scanner.next(); more; more = co_await scanner.next()) {
    std::vector<std::string_view> unlink{"UNLINK"};
    for (const std::string_view key : scanner.keys()) {
      if (const topology::Path path = planned.whole_path(key); path.moves() && path.to == shard) unlink.push_back(key);
    }
    if (unlink.size() == 1) continue;
    if (!remove) {
      throw Obstacle(
          fmt::format("{} holds the stray key \"{}\" in database {}, which belongs to shard {} and would come to life; "
                      "delete such keys "
                      "there first",
                      pool.shard().label(), escaped(unlink[1].substr(0, 128)), scanner.db(),
                      planned.shards()[planned.whole_path(unlink[1]).from].name));
    }
    shard::Lane& lane = pool.lane({.db = scanner.db()});
    expect(co_await shard::ask(lane, resp::bulks(unlink)), pool);
    count += unlink.size() - 1;
  }
  co_return count;
}

}  // namespace treering::reshard
