#include "shard/sightings.h"

#include <algorithm>
#include <array>

#include "base/text.h"
#include "shard/batch.h"

namespace treering::shard {
namespace {

// A probe stays in the reserved database, as do only the connections that carry copies of hot keys. Most of its rounds
// end with one of these. Some end with HMGET or TYPE, which prove nothing, since a copy is read with them too.
constexpr auto only_a_probes = std::to_array<std::string_view>({"info", "srem", "set", "scan", "hset"});

}  // namespace

Task<std::set<std::string>> find_probing_routers(net::Loop& loop, const Pools& pools) {
  const Pools::Hold hold = pools.hold();
  Batch lists(loop);
  std::vector<Shard*> asked;
  for (Pool* pool : pools.all()) {
    if (!pool->shard().is_prompt()) continue;
    lists.send(pool->lane(), resp::command("CLIENT", "LIST"));
    asked.push_back(&pool->shard());
  }
  co_await lists.all();

  const std::string& prefix = pools.settings().router_prefix;
  const std::string reserved_db = std::to_string(pools.settings().reserved_db);
  std::set<std::string> ids;
  for (size_t i = 0; i < lists.size(); ++i) {
    const resp::Value list = lists[i].value();
    if (!lists[i].failed() && is_forbidden(list))
      asked[i]->warn_once("without CLIENT LIST, the other routers count as of the first release", list.text());
    for (const std::string_view line : split(list.text(), "\n")) {
      const std::string_view name = resp::client_field(line, "name");
      if (!name.starts_with(prefix) || resp::client_field(line, "db") != reserved_db) continue;
      if (std::ranges::count(only_a_probes, resp::client_field(line, "cmd")) > 0)
        ids.emplace(name.substr(prefix.size()));
    }
  }
  co_return ids;
}

}  // namespace treering::shard
