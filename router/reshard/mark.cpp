#include "reshard/mark.h"

#include "base/text.h"
#include "reshard/pass.h"

namespace treering::reshard {
namespace {

// A shard at its memory limit lets a script write more once it has written anything, so the first write is a delete.
constexpr std::string_view set_mark = R"lua(
local db, mark, ring, epoch, layout, shards, marking, token = unpack(ARGV)
redis.call('SELECT', db)
local before = tonumber(redis.call('HGET', mark, 'epoch'))
local claims = marking == 'claim' or marking == 'others' and redis.call('HGET', mark, 'ring') ~= ring
local info = redis.pcall('INFO', 'server')
local run = type(info) == 'string' and string.match(info, 'run_id:(%w+)') or ''
local inherited = redis.call('HGET', mark, 'ring') == ring and redis.call('HGET', mark, 'run') ~= run
if before and not claims and (before > tonumber(epoch) or marking == 'restore' and not inherited) then return 0 end
redis.call('HDEL', mark, 'layout')
if layout ~= '' then
  redis.call('DEL', mark, mark .. ':doubts')
elseif not before or inherited or marking == 'loss' then
  redis.call('HSET', mark, 'stalled', token)
end
redis.call('HSET', mark, 'ring', ring, 'epoch', epoch, 'layout', layout, 'shards', shards, 'run', run)
return 1
)lua";

}  // namespace

std::string mark_command(const topology::Topology& topology, unsigned reserved_db, uint64_t epoch, Marking marking) {
  constexpr std::array words{"raise", "loss", "claim", "others", "restore"};
  return resp::command("EVAL", set_mark, 0, reserved_db, shard::mark_key, topology.record().ring_id, epoch,
                       topology.fingerprint(), topology::describe(topology.shards()),
                       words.at(static_cast<size_t>(marking)), random_hex(8));
}

std::string in_reserved_db(unsigned reserved_db, std::vector<std::string_view> words) {
  const std::string db = std::to_string(reserved_db);
  words.insert(words.begin(), {"EVAL", "redis.call('SELECT', ARGV[1]) return redis.call(unpack(ARGV, 2))", "0", db});
  return resp::bulks(words);
}

Task<std::vector<UnconfirmedKey>> unconfirmed_keys_on(shard::Pool& source) {
  const std::string name = std::string(shard::mark_key) + ":doubts";
  const std::string list = in_reserved_db(source.settings().reserved_db, {"SMEMBERS", name});
  const shard::Answer members = co_await shard::ask(source.lane(), list);
  std::vector<UnconfirmedKey> doubts;
  for (const resp::Value member : expect(members, source).elements()) {
    const std::string_view text = member.text();
    const size_t space = text.find(' ');
    doubts.push_back(
        {static_cast<unsigned>(parse_integer(text.substr(0, space)).value_or(0)), std::string(text.substr(space + 1))});
  }
  co_return doubts;
}

}  // namespace treering::reshard
