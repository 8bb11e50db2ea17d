#include <map>

#include "route/routes.h"
#include "route/script_cache.h"

namespace treering::route {
namespace {

void load(const std::shared_ptr<const ScriptCache::Source>& source, shard::Lane& lane) {
  if (source && lane.first_use(source->token)) {
    for (const std::string& command : source->commands) lane.send_setup(command);
  }
}

void load_libraries(const Request& request, shard::Lane& lane) {
  const ScriptCache& cache = *request.context.shared.scripts;
  if (cache.removals == 0) load(cache.libraries(), lane);
}

Task<> ask_all(const Request& request, shard::Batch& batch, void (*before)(const Request&, shard::Lane&)) {
  for (shard::Pool* pool : request.context.pools.all()) {
    if (before != nullptr) before(request, pool->lane(request.mode));
    batch.send(pool->lane(request.mode), request.command.frame);
  }
  co_await batch.all();
}

/// Takes the libraries from the shards, as they are after any change. One that has restarted may lack some.
Task<std::string> learn_libraries(const Request& request) {
  shard::Batch batch(request.context.loop);
  for (shard::Pool* pool : request.context.pools.all()) {
    if (!pool->shard().is_down()) batch.send(pool->lane(), resp::command("FUNCTION", "LIST", "WITHCODE"));
  }
  co_await batch.all();
  std::map<std::string_view, std::string_view> by_name;
  for (const shard::Answer& answer : batch) {
    for (const resp::Value library : answer.value().elements()) {
      by_name.emplace(library.find("library_name").text(), library.find("library_code").text());
    }
  }
  std::vector<std::string_view> codes;
  codes.reserve(by_name.size());
  for (const auto& [name, code] : by_name) codes.push_back(code);
  const auto says_nothing = [](const shard::Answer& answer) {
    return answer.failed() || (answer.is_error() && !shard::is_forbidden(answer.value()));  // busy or loading
  };
  if (std::all_of(batch.begin(), batch.end(), says_nothing)) {
    co_return batch.size() > 0 ? batch[0].frame : resp::error("ERR every shard is down");
  }
  request.context.shared.scripts->set_libraries(codes);
  co_return std::string();
}

Task<std::string> run_without_keys(const Request& request) {
  shard::Answer answer = co_await ask_any(request, request.mode, std::string(request.command.frame), load_ahead);
  co_return std::move(answer.frame);
}

/// A shard that is down gets the script ahead of its first use there.
Task<std::string> load_script(const Request& request) {
  shard::Batch batch(request.context.loop);
  for (shard::Pool* pool : request.context.pools.all()) {
    if (!pool->shard().is_down()) batch.send(pool->lane(request.mode), request.command.frame);
  }
  co_await batch.all();
  const auto loaded =
      std::find_if(batch.begin(), batch.end(), [](const shard::Answer& answer) { return !answer.failed(); });
  if (loaded == batch.end()) co_return co_await anywhere(request);
  if (!loaded->is_error()) request.context.shared.scripts->remember(request.command[2]);
  co_return loaded->frame;
}

Task<std::string> scripts_exist(const Request& request) {
  shard::Batch batch(request.context.loop);
  co_await ask_all(request, batch, [](const Request& asked, shard::Lane& lane) {
    for (size_t at = 2; at < asked.command.size(); ++at)
      load(asked.context.shared.scripts->script(asked.command[at]), lane);
  });
  std::vector<bool> everywhere(request.command.size() - 2, true);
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

/// The usual lanes may be stuck behind the very script that this is about.
Task<std::string> ask_busy_shards(const Request& request) {
  shard::Batch batch(request.context.loop);
  shard::Batch hellos(request.context.loop);
  std::vector<std::unique_ptr<shard::Lane>> lanes;
  for (shard::Pool* pool : request.context.pools.all()) {
    shard::Lane& lane = *lanes.emplace_back(std::make_unique<shard::Lane>(*pool, shard::Mode{.bare = true}));
    if (request.protocol() == resp::Protocol::resp3) hellos.send(lane, resp::command("HELLO", 3));
    batch.send(lane, request.command.frame);
  }
  co_await batch.all();
  for (size_t i = 0; i < hellos.size(); ++i) {
    // A map in the wrong protocol would be misread.
    if (hellos[i].is_error() && batch[i].value().is_aggregate()) batch[i] = hellos[i];
  }
  const auto interest = [](const shard::Answer& answer) {
    if (answer.failed()) return 1;
    const resp::Value reply = answer.value();
    if (reply.is_error("NOTBUSY")) return 0;
    return reply.is_aggregate() && reply.find("running_script").is_nil() ? 2 : 3;
  };
  co_return std::max_element(batch.begin(), batch.end(), [&](const auto& a, const auto& b) {
    return interest(a) < interest(b);
  })->frame;
}

Task<std::string> change_everywhere(const Request& request) {
  const bool functions = request.spec.name.starts_with("function");
  shard::Batch batch(request.context.loop);
  if (functions) {
    for (shard::Pool* pool : request.context.pools.all()) load_libraries(request, pool->lane(request.mode));
    const size_t removes = request.is("function|load") ? 0 : 1;
    request.context.shared.scripts->removals += removes;
    co_await ask_all(request, batch, nullptr);
    co_await learn_libraries(request);
    request.context.shared.scripts->removals -= removes;
  } else {
    co_await ask_all(request, batch, nullptr);
    const auto flushed = [](const shard::Answer& answer) { return !answer.is_error(); };
    if (std::any_of(batch.begin(), batch.end(), flushed)) request.context.shared.scripts->forget_scripts();
  }
  const shard::Answer* error = batch.first_error();
  co_return error != nullptr ? error->frame : batch[0].frame;
}

bool uses_libraries(const command::Spec& spec) {
  return spec.name.starts_with("fcall") || spec.name.starts_with("function|");
}

bool is_for_busy_shards(const command::Spec& spec) {
  return spec.name.ends_with("|kill") || spec.name == "function|stats";
}

}  // namespace

bool runs_script(const command::Spec& spec) {
  return spec.route == command::Route::script && spec.has_keys();
}

void load_ahead(const Request& request, shard::Lane& lane) {
  ScriptCache& cache = *request.context.shared.scripts;
  if (uses_libraries(request.spec)) return load_libraries(request, lane);
  if (request.spec.name.starts_with("evalsha")) return load(cache.script(request.command[1]), lane);
  cache.remember(request.command[request.is("script|load") ? 2 : 1]);
}

Task<std::string> manage_scripts(const Request& request) {
  if (request.is("script|load")) co_return co_await load_script(request);
  if (request.is("script|exists")) co_return co_await scripts_exist(request);
  if (is_for_busy_shards(request.spec)) co_return co_await ask_busy_shards(request);
  if (request.is("function|list") || request.is("function|dump")) co_return co_await run_without_keys(request);
  co_return co_await change_everywhere(request);
}

Outcome script(const Request& request) {
  if (uses_libraries(request.spec) && !is_for_busy_shards(request.spec) &&
      !request.context.shared.scripts->libraries()) {
    return prepare(request, learn_libraries);
  }
  if (!runs_script(request.spec)) return run_alone(request, manage_scripts);
  if (request.keys.empty()) return run_in_line(request, run_without_keys);
  if (request.shard == no_shard) return forward(request);
  shard::Lane& lane = request.lane(request.shard);
  load_ahead(request, lane);
  forward(request);
  lane.frame_with_echo();
  return Outcome::taken;
}

}  // namespace treering::route
