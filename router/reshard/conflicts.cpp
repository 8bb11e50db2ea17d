#include "reshard/conflicts.h"

#include "shard/batch.h"

namespace treering::reshard {
namespace {

constexpr std::string_view describe = R"lua(
local db, kept = unpack(ARGV)
local key = string.match(kept, '^__treering__:conflict:%w+:%d+:(.*)')
redis.call('SELECT', db)
local dump = redis.call('DUMP', key)
return dump and {redis.sha1hex(dump), redis.call('PTTL', key)}
)lua";

constexpr std::string_view drop_if_equal = R"lua(
local reserved, kept, digest, their_ttl = unpack(ARGV)
redis.call('SELECT', reserved)
local dump, ttl, slack = redis.call('DUMP', kept), redis.call('PTTL', kept), 1000
local outlives_theirs = their_ttl ~= '-1' and (ttl == -1 or ttl > tonumber(their_ttl) + slack)
if not dump or redis.sha1hex(dump) ~= digest or outlives_theirs then return 0 end
return redis.call('UNLINK', kept)
)lua";

}  // namespace

Task<std::vector<std::string>> drop_duplicates(shard::Pool& source, shard::Pool& destination, unsigned db,
                                               std::vector<std::string> kept) {
  shard::Batch theirs(source.loop());
  for (const std::string& name : kept) theirs.send(destination.lane(), resp::command("EVAL", describe, 0, db, name));
  co_await theirs.all();
  shard::Batch drops(source.loop());
  for (size_t i = 0; i < kept.size(); ++i) {
    const resp::Value their = theirs[i].value();
    drops.send(source.lane(), resp::command("EVAL", drop_if_equal, 0, source.settings().reserved_db, kept[i],
                                            their[0].text(), their[1].integer().value_or(-1)));
  }
  co_await drops.all();
  std::vector<std::string> rest;
  for (size_t i = 0; i < kept.size(); ++i) {
    if (drops[i].value().integer() != 1) rest.push_back(std::move(kept[i]));
  }
  co_return rest;
}

}  // namespace treering::reshard
