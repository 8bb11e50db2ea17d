#include "lock/recovery.h"

#include <algorithm>
#include <set>

#include "base/log.h"
#include "base/text.h"
#include "command/table.h"
#include "lock/seat.h"
#include "lock/settle.lua.h"
#include "resp/writer.h"

namespace treering::lock {
namespace {

/// Lua's `unpack` takes fewer than 8,000.
constexpr size_t most_words_in_lua = 7900;

std::vector<std::string> settling_words(std::string_view id) {
  return {"EVAL",
          std::string(lua::settle),
          "2",
          std::string(locks_key),
          intent_key(id),
          std::string(id),
          std::string(common_channel),
          free_notice(id)};
}

std::string frame_of(const std::vector<std::string>& words) {
  return resp::bulks(std::vector<std::string_view>(words.begin(), words.end()));
}

/// An intent as one call of settle.lua.
struct IntentScript {
  std::string frame;
  bool gives_replies = true;
};

/// Nothing if a script cannot run one of the commands.
std::optional<IntentScript> script_for(std::string_view id, const std::vector<resp::Value>& commands,
                                       const shard::Shard& shard) {
  namespace flag = command::flag;
  const bool can_block = !shard::is_older(shard.software().redis_version, "7.0.0");
  std::vector<std::string> words = settling_words(id);
  IntentScript script;
  for (const resp::Value frame : commands) {
    std::vector<std::string_view> own;
    for (const resp::Value word : frame.elements()) own.push_back(word.text());
    const command::Spec* spec = own.empty() ? nullptr : command::find({frame.frame(), own});
    const command::Route route = spec == nullptr ? command::Route::forward : spec->route;
    const bool is_eval = route == command::Route::script && spec->has(flag::runs_script) &&
                         !spec->has(flag::by_hash | flag::uses_functions);
    const bool is_barred = route == command::Route::script || own.size() > most_words_in_lua ||
                           (route == command::Route::blocking && spec->writes() && !can_block);
    if (is_barred && !is_eval) return std::nullopt;
    script.gives_replies = script.gives_replies && !is_eval;
    words.push_back((is_eval ? "-" : "") + std::to_string(own.size()));
    words.insert(words.end(), own.begin(), own.end());
  }
  script.frame = frame_of(words);
  return script;
}

/// Lua has only doubles, and gives RESP2's types.
bool survives_lua(resp::Value reply, resp::Protocol protocol) {
  constexpr int64_t exact = int64_t{1} << 53;
  if (reply.type() == ':') return reply.integer() > -exact && reply.integer() < exact;
  if (reply.type() == '+' || reply.is_error()) return true;
  return protocol == resp::Protocol::resp2 &&
         std::ranges::all_of(reply.elements(), [protocol](resp::Value each) { return survives_lua(each, protocol); });
}

/// The replies to an intent's commands, without the one to its leading SELECT.
std::string replies_among(resp::Value all, size_t commands) {
  std::string replies = resp::array(commands - 1);
  const std::vector<resp::Value> each = all.elements();
  for (size_t i = 1; i < commands && i < each.size(); ++i) replies += each[i].frame();
  return each.size() >= commands ? replies : std::string();
}

Task<Applied> apply_by_script(shard::Lane& lane, IntentScript script, size_t commands, resp::Protocol protocol) {
  const shard::Answer answer = co_await shard::ask(lane, std::move(script.frame));
  if (answer.is_error()) co_return Applied{answer.frame};
  if (answer.value().is_nil()) co_return Applied{};
  const auto is_exact = [protocol](resp::Value each) { return survives_lua(each, protocol); };
  const bool are_exact = script.gives_replies && std::ranges::all_of(answer.value().elements(), is_exact);
  co_return Applied{{}, true, are_exact ? replies_among(answer.value(), commands) : std::string()};
}

/// The record, or nil.
Task<shard::Answer> read_record(Seat& first, std::string_view id) {
  return shard::ask(first.lane(), resp::command("HGET", commits_key, id));
}

}  // namespace

std::string release_command(std::string_view id) {
  return frame_of(settling_words(id));
}

Task<Applied> apply_intent(shard::Pool& pool, std::string id, resp::Protocol protocol) {
  const unsigned reserved_db = pool.settings().reserved_db;
  const std::string key = intent_key(id);
  // Its own connection, since any other EXEC would clear the WATCH.
  shard::Lane lane(pool, {.db = reserved_db, .protocol = protocol});
  shard::Batch reads(pool.loop());
  reads.send(lane, resp::command("WATCH", key));
  reads.send(lane, resp::command("HGET", key, intent_field));
  co_await reads.all();
  if (const shard::Answer* error = reads.first_error()) co_return Applied{error->frame};
  if (!lane.is_ready()) co_return Applied{pool.shard().error("was lost")};
  const std::vector<resp::Value> commands = read_array(reads[1].value().text()).elements();
  if (commands.empty()) {
    const shard::Answer released = co_await shard::ask(lane, release_command(id));
    co_return Applied{released.is_error() ? released.frame : std::string()};
  }

  shard::Batch batch(pool.loop());
  shard::MultiExec block(batch, lane);
  for (const resp::Value command : commands) block.add(command.frame());
  block.add(resp::command("SELECT", reserved_db));
  block.add(resp::command("DEL", key));
  block.add(resp::command("HDEL", locks_key, id));
  block.add(resp::command("PUBLISH", common_channel, free_notice(id)));
  block.close();
  co_await batch.all();
  const resp::Value result(block.result());
  if (!result.is_error()) co_return Applied{{}, !result.is_nil(), replies_among(result, commands.size())};
  // A server that is full refuses to queue anything.
  std::optional<IntentScript> script;
  if (result.is_error("EXECABORT") && block.refusal()->frame.find("OOM ") != std::string::npos)
    script = script_for(id, commands, pool.shard());
  if (!script) co_return Applied{block.refusal()->frame};
  co_return co_await apply_by_script(lane, std::move(*script), commands.size(), protocol);
}

Task<std::string> recover_lock(Roster& roster, Seat& seat, const Lock& lock, Recovery& recovery) {
  const shard::Shard& here = seat.pool().shard();
  const std::shared_ptr<Seat> first = roster.seat_named(lock.first);
  if (!first && !roster.is_gone_for_good(lock.first, recovery.age))
    co_return "this router has no shard " + readable(lock.first, 256);
  // On the first shard, the commit releases the lock.
  shard::Answer record{"_\r\n", shard::Answer::Kind::reply};
  if (first && first.get() != &seat) {
    record = co_await read_record(*first, lock.id);
    if (record.value().is_nil() && !recovery.has_fenced_first && lock.owner != seat.pool().settings().connection_name) {
      recovery.has_fenced_first = co_await first->fence(lock.owner);
      if (!recovery.has_fenced_first) co_return first->pool().shard().label() + ", which decides it, is out of reach";
      record = co_await read_record(*first, lock.id);
    }
    if (record.is_error()) co_return std::string(record.value().text());
  }
  recovery.knows_outcome = true;
  const shard::Answer held = co_await shard::ask(seat.lane(), resp::command("HGET", locks_key, lock.id));
  if (held.is_error()) co_return std::string(held.value().text());

  if (record.value().is_nil()) {
    const shard::Answer released = co_await shard::ask(seat.lane(), release_command(lock.id));
    if (released.is_error()) co_return std::string(released.value().text());
    if (held.value().is_nil()) co_return std::string();
    ++roster.shared.counts.recovered_aborts;
    if (!first) {
      log::warn(
          "transaction {} is dropped on {}, since shard {}, which decides it, has left the ring; it may have run on "
          "others",
          readable(lock.id, 128), here.label(), readable(lock.first, 256));
    }
    co_return std::string();
  }
  const Applied applied = co_await apply_intent(seat.pool(), lock.id, resp::Protocol::resp2);
  if (!applied.error.empty()) co_return std::string(resp::Value(applied.error).text());
  if (applied.has_run) {
    ++roster.shared.counts.recovered_commits;
    log::info("transaction {} had committed, and has been finished on {}", readable(lock.id, 128), here.label());
  }
  co_await drop_record_if_spent(roster, *first, lock.id, record.value().text());
  co_return std::string();
}

Task<> drop_record_if_spent(Roster& roster, Seat& first, std::string_view id, std::string_view record) {
  for (const resp::Value name : read_array(record).elements()) {
    const std::shared_ptr<Seat> seat = roster.seat_named(name.text());
    if (!seat && roster.is_gone_for_good(name.text(), net::Time())) continue;
    if (!seat) co_return;
    const shard::Answer held = co_await shard::ask(seat->lane(), resp::command("HGET", locks_key, id));
    if (!held.value().is_nil()) co_return;
  }
  co_await shard::ask(first.lane(), resp::command("HDEL", commits_key, id));
}

Task<std::string> await_locks(net::Loop& loop, const shard::Pools& pools, std::function<bool(const Lock&)> matters) {
  constexpr net::Time between_looks{2};
  const shard::Pools::Hold hold = pools.hold();
  const net::Time deadline = loop.now() + pools.settings().timeout;
  const std::string look = resp::command("HGETALL", locks_key);
  net::Event pause(loop);
  for (shard::Pool* pool : pools.all()) {
    std::set<std::string> awaited;
    for (bool is_first = true; !pool->shard().is_down() && (is_first || !awaited.empty()); is_first = false) {
      if (!is_first && loop.now() >= deadline) co_return pool->shard().label();
      if (!is_first) co_await pause.within(between_looks).wait();
      shard::Lane& lane = pool->lane({.db = pools.settings().reserved_db});
      const shard::Answer answer = co_await shard::ask(lane, look);
      if (answer.failed() || shard::is_refused_for_now(answer.value())) co_return pool->shard().label();
      const std::vector<resp::Value> fields = answer.value().elements();
      std::set<std::string> still;
      for (size_t i = 1; i < fields.size(); i += 2) {
        const std::optional<Lock> lock = Lock::from(read_array(fields[i].text()));
        if (lock && (is_first ? matters(*lock) : awaited.contains(lock->id))) still.insert(lock->id);
      }
      awaited = std::move(still);
    }
  }
  co_return std::string();
}

}  // namespace treering::lock
