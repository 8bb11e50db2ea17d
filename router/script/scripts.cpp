#include "script/scripts.h"

#include <algorithm>
#include <map>

#include "exec/anywhere.h"

namespace treering::script {
namespace {

void send_once(const std::shared_ptr<const ScriptCache::Source>& source, shard::Lane& lane) {
  if (source && lane.first_use(source->token)) {
    for (const std::string& command : source->commands) lane.send_setup(command);
  }
}

Task<> ask_all(const Request& request, shard::Batch& batch) {
  for (shard::Pool* pool : request.pools.all()) batch.send(pool->lane(request.mode), request.command.frame);
  co_await batch.all();
}

std::string first_error_or_reply(shard::Batch& batch) {
  const shard::Answer* error = batch.first_error();
  return error != nullptr ? error->frame : batch[0].frame;
}

}  // namespace

bool Scripts::admits(const Request& request) {
  if (cache_.libraries()) return true;
  prepare(request, std::bind_front(&Scripts::learn_libraries, this));
  return false;
}

void Scripts::load_ahead(const Request& request, shard::Lane& lane) {
  if (request.spec.has(flag::uses_functions)) return load_libraries(lane);
  if (request.spec.has(flag::by_hash)) return send_once(cache_.script(request.command[1]), lane);
  cache_.remember(request.spec.has(flag::runs_script) ? request.command[1] : request.command.words.back());
}

bool Scripts::may_reach_further(const command::Spec&, const resp::Command&) const {
  return true;
}

std::vector<std::string> Scripts::frames_for(const Request& request, Use, shard::Lane& lane) {
  load_ahead(request, lane);
  return {std::string(request.command.frame)};
}

Scripts::Result Scripts::result_of(const Request&, Use, std::span<const resp::Value> replies) {
  return {std::string(replies.front().frame())};
}

void Scripts::load_libraries(shard::Lane& lane) const {
  if (cache_.removals == 0) send_once(cache_.libraries(), lane);
}

Outcome Scripts::run(const Request& request) {
  if (request.plan.where == Plan::Where::any_shard)
    return run_in_line(request, std::bind_front(&Scripts::ask_any, this));
  if (request.plan.where != Plan::Where::one_shard) return executor_.run(request);
  shard::Lane& lane = request.lane(request.plan.shard);
  load_ahead(request, lane);
  executor_.run(request);
  lane.frame_with_echo();
  return Outcome::taken;
}

Task<std::string> Scripts::ask_any(const Request& request) {
  const std::function<void(shard::Lane&)> before = [&](shard::Lane& lane) { load_ahead(request, lane); };
  shard::Answer answer = co_await exec::ask_any(request, request.mode, std::string(request.command.frame), before);
  co_return std::move(answer.frame);
}

/// A shard that is down gets the script ahead of its first use there.
Task<std::string> Scripts::load(const Request& request) {
  shard::Batch batch(request.loop());
  for (shard::Pool* pool : request.pools.all()) {
    if (!pool->shard().is_down()) batch.send(pool->lane(request.mode), request.command.frame);
  }
  co_await batch.all();
  const auto loaded =
      std::find_if(batch.begin(), batch.end(), [](const shard::Answer& answer) { return !answer.failed(); });
  if (loaded == batch.end()) co_return co_await exec::run_anywhere(request);
  if (!loaded->is_error()) cache_.remember(request.command[2]);
  co_return loaded->frame;
}

Task<std::string> Scripts::exist(const Request& request) {
  shard::Batch batch(request.loop());
  for (shard::Pool* pool : request.pools.all()) {
    for (const std::string_view sha : request.command.words.subspan(2))
      send_once(cache_.script(sha), pool->lane(request.mode));
  }
  co_await ask_all(request, batch);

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

Task<std::string> Scripts::flush(const Request& request) {
  shard::Batch batch(request.loop());
  co_await ask_all(request, batch);
  const auto flushed = [](const shard::Answer& answer) { return !answer.is_error(); };
  if (std::any_of(batch.begin(), batch.end(), flushed)) cache_.forget_scripts();
  co_return first_error_or_reply(batch);
}

Task<std::string> Scripts::load_functions(const Request& request) {
  return change_functions(request, false);
}

Task<std::string> Scripts::replace_functions(const Request& request) {
  return change_functions(request, true);
}

Task<std::string> Scripts::change_functions(const Request& request, bool removes) {
  for (shard::Pool* pool : request.pools.all()) load_libraries(pool->lane(request.mode));
  shard::Batch batch(request.loop());
  if (removes) ++cache_.removals;
  co_await ask_all(request, batch);
  co_await learn_libraries(request);
  if (removes) --cache_.removals;
  co_return first_error_or_reply(batch);
}

/// Takes the libraries from the shards, as they are after any change. One that has restarted may lack some.
Task<std::string> Scripts::learn_libraries(const Request& request) {
  shard::Batch batch(request.loop());
  for (shard::Pool* pool : request.pools.all()) {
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
  cache_.set_libraries(codes);
  co_return std::string();
}

}  // namespace treering::script
