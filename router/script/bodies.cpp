#include "script/bodies.h"

#include "script/aside.h"
#include "script/find_bodies.lua.h"
#include "script/forget_bodies.lua.h"
#include "script/keep_body.lua.h"

namespace treering::script {
namespace {

struct Store {
  std::string_view key;
  size_t most_bytes;
};
constexpr Store loaded_store{"__treering__:scripts:loaded", size_t{32} << 20};
constexpr Store evaluated_store{"__treering__:scripts:evaluated", size_t{1} << 20};

}  // namespace

void keep_body(const Script& script, Origin origin, shard::Lane& lane) {
  const Store& store = origin == Origin::loaded ? loaded_store : evaluated_store;
  script.is_kept = true;
  if (script.conduct == Conduct::broken || script.body.size() > store.most_bytes / 2) return;
  const std::string command = resp::command("EVAL", lua::keep_body, 0, lane.pool().settings().reserved_db, store.key,
                                            store.most_bytes, script.sha, script.body);
  send_aside(lane, command, [shard = lane.pool().shared_shard()](resp::Value reply) {
    if (reply.type() == ':' || shard::is_refused_for_now(reply)) return;
    shard->warn_once("EVALSHA can get NOSCRIPT for a script that was sent through another router, or before a restart",
                     reply.text());
  });
}

Task<> fetch_bodies(const Request& request, std::vector<std::string> shas, ScriptCache& cache) {
  const std::string reserved_db = std::to_string(request.reserved_db());
  std::vector<std::string_view> words{"EVAL",      lua::find_bodies, "0",
                                      reserved_db, loaded_store.key, evaluated_store.key};
  words.insert(words.end(), shas.begin(), shas.end());
  const std::string question = resp::bulks(words);

  // The shard that will run the script is asked first, so that another one which is slow holds up few commands.
  std::vector<shard::Pool*> others = request.pools.all();
  std::vector<shard::Pool*> likely{request.plan.shard != no_shard ? others[request.plan.shard] : request.pools.any()};
  std::erase(others, likely[0]);
  std::erase_if(others, [](const shard::Pool* pool) { return pool->shard().is_down(); });
  const auto is_known = [&cache](const std::string& sha) { return cache.script(sha) != nullptr; };
  const std::array rounds{&likely, &others};
  for (const std::vector<shard::Pool*>* pools : rounds) {
    shard::Batch batch(request.loop());
    for (shard::Pool* pool : *pools) batch.send(pool->lane(), question);
    co_await batch.all();
    for (const shard::Answer& answer : batch) {
      for (const resp::Value body : answer.value().elements()) {
        if (!body.is_nil()) cache.remember(body.text())->is_kept = true;
      }
    }
    if (std::ranges::all_of(shas, is_known)) break;
  }
}

std::string forget_bodies_command(unsigned reserved_db) {
  return resp::command("EVAL", lua::forget_bodies, 0, reserved_db, loaded_store.key, evaluated_store.key);
}

}  // namespace treering::script
