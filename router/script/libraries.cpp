#include "script/libraries.h"

#include <algorithm>

#include "base/text.h"
#include "shard/batch.h"

namespace treering::script {
namespace {

constexpr net::Time between_attempts{1000};

/// A library on one shard.
struct Holding {
  shard::Pool* pool;
  std::string name;
  std::string code;
  std::vector<std::string> functions = {};
  bool is_guarded = false;
};

Holding holding_of(shard::Pool* pool, resp::Value library) {
  Holding holding{pool, std::string(library.find("library_name").text()),
                  std::string(library.find("library_code").text())};
  const bool has_guard = is_guarded_library(holding.code);
  for (const resp::Value function : library.find("functions").elements()) {
    const std::string_view name = function.find("name").text();
    holding.is_guarded = holding.is_guarded || (has_guard && name.starts_with(guarded_prefix));
    if (!has_guard || !name.starts_with(own_function_prefix)) holding.functions.push_back(lower(name));
  }
  return holding;
}

/// Another router may have replaced or deleted the library since it was listed. Redis cannot load on a condition, so
/// the block reads what it replaces, and that is put back.
Task<> give_guard(Holding& holding, net::Loop& loop) {
  const std::string guarded = guard_library(holding.code);
  if (guarded.empty()) co_return;
  shard::Lane& lane = holding.pool->lane();
  shard::Batch batch(loop);
  shard::MultiExec block(batch, lane);
  block.add(resp::command("FUNCTION", "LIST", "WITHCODE", "LIBRARYNAME", holding.name));
  block.add(resp::command("FUNCTION", "LOAD", "REPLACE", guarded));
  block.close();
  co_await batch.all();
  const resp::Value replies(block.result());
  if (!replies.is_aggregate() || replies[1].is_error()) {
    const resp::Value error = replies.is_aggregate() ? replies[1] : replies;
    co_return holding.pool->shard().warn_once("the functions of a library run with no guard on their undeclared keys",
                                              error.text());
  }
  const std::vector<resp::Value> listed = replies[0].elements();
  const auto is_it = [&](resp::Value library) { return library.find("library_name").text() == holding.name; };
  const auto replaced = std::ranges::find_if(listed, is_it);
  std::string repair = resp::command("FUNCTION", "DELETE", holding.name);
  if (replaced != listed.end()) {
    const std::string_view code = replaced->find("library_code").text();
    if (original_library(code) == original_library(holding.code)) {
      holding.code = guarded;
      holding.is_guarded = true;
      co_return;
    }
    repair = resp::command("FUNCTION", "LOAD", "REPLACE", code);
    holding = holding_of(holding.pool, *replaced);
  } else {
    holding.code.clear();
  }
  co_await shard::ask(lane, repair);
}

std::shared_ptr<Libraries> libraries_of(const std::vector<Holding>& holdings, const std::vector<shard::Pool*>& pools) {
  auto libraries = std::make_shared<Libraries>();
  std::map<std::string_view, const Holding*> by_name;
  std::map<std::string_view, std::set<std::string>> lacking;
  for (const Holding& holding : holdings) {
    if (by_name.emplace(holding.name, &holding).second) {
      for (const shard::Pool* pool : pools) lacking[holding.name].insert(pool->shard().name());
    }
    lacking[holding.name].erase(holding.pool->shard().name());
    for (const std::string& function : holding.functions) {
      std::set<std::string>& shards = libraries->unguarded_on[function];
      if (!holding.is_guarded) shards.insert(holding.pool->shard().name());
    }
    libraries->is_all_guarded = libraries->is_all_guarded && holding.is_guarded;
  }
  size_t bytes = 0;
  for (const auto& [name, holding] : by_name) {
    bytes += holding->code.size();
    // No REPLACE: a library that the shard has may be newer, from another router.
    if (bytes <= ScriptCache::most_bytes) libraries->loads.push_back(resp::command("FUNCTION", "LOAD", holding->code));
    for (const std::string& function : holding->functions) {
      if (!holding->is_guarded) libraries->unguarded_on[function].insert(lacking[name].begin(), lacking[name].end());
    }
  }
  return libraries;
}

}  // namespace

Task<std::string> learn_libraries(const Request& request, ScriptCache& cache, bool guards) {
  const uint64_t token = cache.new_token();
  const std::vector<shard::Pool*> all = request.pools.all();
  std::vector<shard::Pool*> asked = all;
  std::erase_if(asked, [](const shard::Pool* pool) { return pool->shard().is_down(); });
  shard::Batch batch(request.loop());
  for (shard::Pool* pool : asked) batch.send(pool->lane(), resp::command("FUNCTION", "LIST", "WITHCODE"));
  co_await batch.all();
  const auto says_nothing = [](const shard::Answer& answer) {
    return answer.failed() || (answer.is_error() && !shard::is_forbidden(answer.value()));  // busy or loading
  };
  if (std::all_of(batch.begin(), batch.end(), says_nothing)) {
    co_return batch.size() > 0 ? batch[0].frame : resp::error("ERR every shard is down");
  }

  std::vector<Holding> holdings;
  bool is_hidden = false;
  for (size_t i = 0; i < asked.size(); ++i) {
    for (const resp::Value library : batch[i].value().elements()) holdings.push_back(holding_of(asked[i], library));
    if (!batch[i].value().is_error("NOPERM")) continue;
    is_hidden = true;
    asked[i]->shard().warn_once("without +function|list, functions run with no guard on their undeclared keys",
                                batch[i].value().text());
  }
  for (Holding& holding : holdings) {
    if (guards && !holding.is_guarded) co_await give_guard(holding, request.loop());
  }
  std::erase_if(holdings, [](const Holding& holding) { return holding.code.empty(); });
  const std::shared_ptr<Libraries> libraries = libraries_of(holdings, all);
  libraries->token = token;
  libraries->is_hidden = is_hidden;
  if (guards) libraries->retry_at = request.loop().now() + between_attempts;
  cache.set_libraries(libraries);
  co_return std::string();
}

}  // namespace treering::script
