// The subcommands of SCRIPT and FUNCTION.

#include <algorithm>

#include "base/text.h"
#include "exec/anywhere.h"
#include "script/bodies.h"
#include "script/busy.h"
#include "script/library_replies.h"
#include "script/scripts.h"

namespace treering::script {
namespace {

Task<> ask_all(const Request& request, std::string_view frame, shard::Batch& batch) {
  for (shard::Pool* pool : request.pools.all()) batch.send(pool->lane(request.mode), frame);
  co_await batch.all();
}

std::string first_error_or_reply(shard::Batch& batch) {
  const shard::Answer* error = batch.first_error();
  return error != nullptr ? error->frame : batch[0].frame;
}

}  // namespace

/// A shard that is down gets the script ahead of its first use there.
Task<std::string> Scripts::load(const Request& request) {
  std::vector<shard::Pool*> pools = request.pools.all();
  std::erase_if(pools, [](const shard::Pool* pool) { return pool->shard().is_down(); });
  const std::shared_ptr<const Script> script = cache_.remember(request.command[2]);
  shard::Batch batch(request.loop());
  for (shard::Pool* pool : pools) {
    guard_.load_for_all(*script, request.pools, pool->lane(request.mode));
    batch.send(pool->lane(request.mode), request.command.frame);
  }
  co_await batch.all();
  const auto loaded =
      std::find_if(batch.begin(), batch.end(), [](const shard::Answer& answer) { return !answer.failed(); });
  if (loaded == batch.end()) co_return co_await exec::run_anywhere(request);
  co_return loaded->frame;
}

/// A script that the shards have is of no use if it needs the guard and its body is lost.
Task<std::string> Scripts::exist(const Request& request) {
  const std::span<const std::string_view> shas = request.command.words.subspan(2);
  const bool needs_bodies = guard_.is_on(request.pools);
  std::vector<std::string> unknown;
  for (const std::string_view sha : shas) {
    if (needs_bodies && sha.size() == 40 && !cache_.script(sha)) unknown.push_back(lower(sha));
  }
  if (!unknown.empty()) co_await fetch_bodies(request, std::move(unknown), cache_);

  std::vector<bool> everywhere;
  for (const std::string_view sha : shas) {
    const std::shared_ptr<const Script> script = cache_.script(sha);
    everywhere.push_back(script || !needs_bodies);
    for (shard::Pool* pool : request.pools.all()) {
      shard::Lane& lane = pool->lane(request.mode);
      if (script && lane.first_use(script->token)) lane.send_setup(resp::command("SCRIPT", "LOAD", script->body));
    }
  }
  shard::Batch batch(request.loop());
  co_await ask_all(request, request.command.frame, batch);

  bool answered = false;
  for (const shard::Answer& answer : batch) {
    const std::vector<resp::Value> flags = answer.value().elements();
    if (flags.size() != everywhere.size()) continue;
    answered = true;
    for (size_t i = 0; i < flags.size(); ++i) everywhere[i] = everywhere[i] && flags[i].integer() == 1;
  }
  if (!answered) co_return batch[0].frame;
  std::string reply = resp::array(everywhere.size());
  for (const bool exists : everywhere) reply += resp::integer(exists ? 1 : 0);
  co_return reply;
}

Task<std::string> Scripts::flush(const Request& request) {
  shard::Batch batch(request.loop());
  co_await ask_all(request, request.command.frame, batch);
  const auto flushed = [](const shard::Answer& answer) { return !answer.is_error(); };
  if (std::any_of(batch.begin(), batch.end(), flushed)) {
    const std::string forget = forget_bodies_command(request.reserved_db());
    shard::Batch bodies(request.loop());
    co_await ask_all(request, forget, bodies);
    cache_.forget_scripts();
  }
  co_return first_error_or_reply(batch);
}

/// A shard that refuses the library with the guard gets it as it came, and so has its own words for what is wrong.
Task<std::string> Scripts::load_functions(const Request& request) {
  const std::string guarded = guard_.is_for_libraries(request.pools) ? guard_library(request.command.words.back()) : "";
  std::vector<std::string_view> words(request.command.words.begin(), request.command.words.end());
  if (!guarded.empty()) words.back() = guarded;
  const std::string frame = resp::bulks(words);
  const std::vector<shard::Pool*> pools = request.pools.all();
  for (shard::Pool* pool : pools) guard_.load_libraries(pool->lane(request.mode));
  shard::Batch batch(request.loop());
  co_await ask_all(request, frame, batch);
  for (size_t i = 0; i < pools.size() && !guarded.empty(); ++i) {
    if (!batch[i].failed() && batch[i].is_error())
      batch[i] = co_await shard::ask(pools[i]->lane(request.mode), std::string(request.command.frame));
  }
  co_await learn(request);
  co_return first_error_or_reply(batch);
}

Task<std::string> Scripts::replace_functions(const Request& request) {
  for (shard::Pool* pool : request.pools.all()) guard_.load_libraries(pool->lane(request.mode));
  shard::Batch batch(request.loop());
  ++cache_.removals;
  co_await ask_all(request, request.command.frame, batch);
  co_await learn(request);
  --cache_.removals;
  co_return first_error_or_reply(batch);
}

Task<std::string> Scripts::list_functions(const Request& request) {
  const std::string list = co_await ask_any(request);
  co_return unguarded_list(resp::Value(list));
}

Task<std::string> Scripts::dump_functions(const Request& request) {
  const std::string dump = co_await ask_any(request);
  const shard::Answer list =
      co_await exec::ask_any(request, request.mode, resp::command("FUNCTION", "LIST", "WITHCODE"));
  co_return unguarded_dump(resp::Value(dump), list.value());
}

Task<std::string> Scripts::function_stats(const Request& request) {
  const std::string stats = co_await ask_busy_shards(request);
  const resp::Value value(stats);
  shard::Answer list;
  if (value.is_aggregate() && value.find("running_script").is_nil())
    list = co_await exec::ask_any(request, request.mode, resp::command("FUNCTION", "LIST"));
  co_return unguarded_stats(value, list.value());
}

}  // namespace treering::script
