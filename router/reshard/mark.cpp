#include "reshard/mark.h"

#include "base/text.h"
#include "shard/greeting.h"

namespace treering::reshard {
namespace {

// A shard at its memory limit lets a script write more once it has written anything, so the first write is a delete.
constexpr std::string_view set_mark = R"lua(
local db, mark, ring, epoch, layout, shards, marking, token = unpack(ARGV)
redis.call('SELECT', db)
local before = tonumber(redis.call('HGET', mark, 'epoch'))
if marking ~= 'claim' and before and before > tonumber(epoch) then return 0 end
redis.call('HDEL', mark, 'layout')
if layout ~= '' then
  redis.call('DEL', mark, mark .. ':doubts')
elseif not before or marking == 'loss' then
  redis.call('HSET', mark, 'stalled', token)
end
redis.call('HSET', mark, 'ring', ring, 'epoch', epoch, 'layout', layout, 'shards', shards)
return 1
)lua";

}  // namespace

std::string mark_command(const topology::Topology& topology, unsigned reserved_db, uint64_t epoch, Marking marking) {
  constexpr std::array words{"raise", "loss", "claim"};
  return resp::command("EVAL", set_mark, 0, reserved_db, shard::mark_key, topology.record().ring_id, epoch,
                       topology.fingerprint(), topology::describe(topology.shards()),
                       words.at(static_cast<size_t>(marking)), random_hex(8));
}

std::string in_reserved_db(unsigned reserved_db, std::vector<std::string_view> words) {
  const std::string db = std::to_string(reserved_db);
  words.insert(words.begin(), {"EVAL", "redis.call('SELECT', ARGV[1]) return redis.call(unpack(ARGV, 2))", "0", db});
  return resp::bulks(words);
}

}  // namespace treering::reshard
