#include "shard/sightings.h"

#include <algorithm>
#include <array>
#include <map>

#include "base/text.h"
#include "shard/batch.h"

namespace treering::shard {
namespace {

// A probe stays in the reserved database, as do only the connections that carry copies of hot keys. Its last command
// is one of these. The second kind can be a read of a copy too, so it counts only if every shard shows it.
constexpr auto only_a_probes = std::to_array<std::string_view>({"info", "srem", "set", "scan", "hset"});
constexpr auto perhaps_a_probes = std::to_array<std::string_view>({"hmget", "type", "select"});

}  // namespace

Task<std::set<std::string>> find_probing_routers(net::Loop& loop, const Pools& pools) {
  const Pools::Hold hold = pools.hold();
  Batch lists(loop);
  for (Pool* pool : pools.all()) {
    if (pool->shard().is_prompt()) lists.send(pool->lane(), resp::command("CLIENT", "LIST"));
  }
  co_await lists.all();

  const std::string& prefix = pools.settings().router_prefix;
  const std::string reserved_db = std::to_string(pools.settings().reserved_db);
  std::set<std::string> ids;
  std::map<std::string_view, std::set<size_t>> perhaps_on;
  for (size_t shard = 0; shard < lists.size(); ++shard) {
    for (const std::string_view line : split(lists[shard].value().text(), "\n")) {
      const std::string_view name = resp::client_field(line, "name");
      if (!name.starts_with(prefix) || resp::client_field(line, "db") != reserved_db) continue;
      const std::string_view id = name.substr(prefix.size());
      const std::string_view last = resp::client_field(line, "cmd");
      if (std::ranges::count(perhaps_a_probes, last) > 0) perhaps_on[id].insert(shard);
      if (std::ranges::count(only_a_probes, last) > 0 || perhaps_on[id].size() == lists.size()) ids.emplace(id);
    }
  }
  co_return ids;
}

}  // namespace treering::shard
