#include "reshard/conflicts.h"

#include "shard/batch.h"

namespace treering::reshard {
namespace {

/// Gives nothing for a value that is missing, or so large that reading it would stall the shard. A dump ends in ten
/// bytes that depend on the release, and lists a set or hash in an order that depends on the server. From type 22 on,
/// its fields can have expiries, which only the dump shows.
constexpr std::string_view digest_function = R"lua(
local function digest(key)
  local size = redis.call('MEMORY', 'USAGE', key)
  local dump = size and size <= 2 ^ 20 and redis.call('DUMP', key)
  if not dump then return false end
  local kind = redis.call('TYPE', key).ok
  if (kind ~= 'set' and kind ~= 'hash') or string.byte(dump) >= 22 then return redis.sha1hex(dump:sub(1, -11)) end
  local width, parts = kind == 'hash' and 2 or 1, {}
  local items = redis.call(kind == 'hash' and 'HGETALL' or 'SMEMBERS', key)
  for at = 1, #items, width do parts[#parts + 1] = redis.sha1hex(items[at]) .. redis.sha1hex(items[at + width - 1]) end
  table.sort(parts)
  return kind .. redis.sha1hex(table.concat(parts))
end
)lua";

constexpr std::string_view describe = R"lua(
local db, kept = unpack(ARGV)
local key = string.match(kept, '^__treering__:conflict:%w+:%d+:(.*)')
redis.call('SELECT', db)
return {digest(key), redis.call('PTTL', key)}
)lua";

constexpr std::string_view drop_if_equal = R"lua(
local reserved, kept, their_digest, their_ttl = unpack(ARGV)
redis.call('SELECT', reserved)
local ttl, slack = redis.call('PTTL', kept), 1000
local outlives_theirs = their_ttl ~= '-1' and (ttl == -1 or ttl > tonumber(their_ttl) + slack)
if their_digest == '' or outlives_theirs or digest(kept) ~= their_digest then return 0 end
return redis.call('UNLINK', kept)
)lua";

template <class... Arguments>
std::string call_of(std::string_view script, const Arguments&... arguments) {
  return resp::command("EVAL", std::string(digest_function).append(script), 0, arguments...);
}

}  // namespace

Task<std::vector<std::string>> drop_duplicates(shard::Pool& source, shard::Pool& destination, unsigned db,
                                               std::vector<std::string> kept) {
  shard::Batch theirs(source.loop());
  for (const std::string& name : kept) theirs.send(destination.lane(), call_of(describe, db, name));
  co_await theirs.all();
  shard::Batch drops(source.loop());
  for (size_t i = 0; i < kept.size(); ++i) {
    const resp::Value their = theirs[i].value();
    drops.send(source.lane(), call_of(drop_if_equal, source.settings().reserved_db, kept[i], their[0].text(),
                                      their[1].integer().value_or(-1)));
  }
  co_await drops.all();
  std::vector<std::string> rest;
  for (size_t i = 0; i < kept.size(); ++i) {
    if (drops[i].value().integer() != 1) rest.push_back(std::move(kept[i]));
  }
  co_return rest;
}

}  // namespace treering::reshard
