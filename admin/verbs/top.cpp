#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <nlohmann/json.hpp>
#include <thread>

#include "router.h"
#include "table.h"
#include "terminal.h"
#include "verbs/verbs.h"
#include "views.h"
#include "words.h"

namespace treering::admin {
namespace {

constexpr size_t bar_width = 30;
constexpr size_t hot_keys_shown = 5;

double load_of(const Json& shard) {
  const Json& rate = shard.at("ops_per_second");
  return rate.is_null() ? 0 : rate.get<double>();
}

/// If there are more shards than `most_rows`, those that are down come first, and then the busiest.
std::string load_table(const Json& shards, size_t most_rows) {
  std::vector<const Json*> shown;
  double total = 0;
  double most = 1;
  for (const Json& shard : shards) {
    shown.push_back(&shard);
    total += load_of(shard);
    most = std::max(most, load_of(shard));
  }
  if (shown.size() > most_rows) {
    std::ranges::stable_sort(shown, std::greater(),
                             [](const Json* shard) { return std::pair(shard->at("health") != "up", load_of(*shard)); });
    shown.resize(most_rows - 1);
  }
  Table table({{"SHARD"},
               {"OPS/S", Align::right},
               {"LOAD"},
               {"OF ITS SHARE", Align::right},
               {"KEYS", Align::right},
               {"HEALTH"}});
  for (const Json* shard : shown) {
    const double due = total * shard->at("share").get<double>();
    table.add({shard->at("name").get<std::string>(), count_text(shard->at("ops_per_second")),
               bar(load_of(*shard) / most, bar_width), due > 0 ? fmt::format("{:.2f}", load_of(*shard) / due) : "-",
               count_text(shard->at("keys")), shard->at("health").get<std::string>()});
  }
  const size_t hidden = shards.size() - shown.size();
  return table.text() + (hidden == 0 ? "" : fmt::format("and {} more shards\n", hidden));
}

std::string frame(const Json& ring, const Json& keys, std::optional<size_t> height) {
  constexpr size_t fewest_rows = 4;
  const std::string above = ring_heading(ring) + "\n";
  const std::string below = "\n" + hot_table(keys);
  // The table's titles and the cursor take a line each.
  const size_t taken = std::ranges::count(above + below, '\n') + 2;
  const size_t rows = std::max(height.value_or(SIZE_MAX), taken + fewest_rows) - taken;
  return above + load_table(ring.at("shards"), rows) + below;
}

}  // namespace

void top(const Options& options, const Refresh& refresh) {
  Router router(options.endpoint);
  for (int64_t number = 0; number < refresh.frames; ++number) {
    if (number > 0) std::this_thread::sleep_for(std::chrono::duration<double>(refresh.seconds));
    const Json ring = router.ask({"STATUS"});
    const Json keys = router.ask({"HOT", std::to_string(hot_keys_shown)});
    if (options.json) {
      show(Json{{"status", ring}, {"hot", keys}}.dump() + "\n");
    } else if (const auto height = terminal_height()) {
      redraw_screen(frame(ring, keys, height), *height);
    } else {
      show((number > 0 ? "\n" : "") + frame(ring, keys, std::nullopt));
    }
  }
}

}  // namespace treering::admin
