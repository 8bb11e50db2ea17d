#include "reshard/preparing.h"

#include "base/log.h"
#include "reshard/mark.h"

namespace treering::reshard {
namespace {

/// A driver that was replaced may send this late, when the key has come back. By then the doubt is gone.
constexpr std::string_view end_doubt = R"lua(
local reserved, mark, fence, db, key, copies_elsewhere = unpack(ARGV)
redis.call('SELECT', reserved)
if redis.call('HGET', mark, 'epoch') ~= fence then return redis.error_reply('ERR it is marked by another epoch') end
if redis.call('SREM', mark .. ':doubts', db .. ' ' .. key) == 0 or copies_elsewhere == '0' then return 0 end
redis.call('SELECT', db)
return redis.call('UNLINK', key)
)lua";

}  // namespace

bool has_newcomer(const topology::Topology& topology) {
  const topology::Record& record = topology.record();
  return topology.shards().size() > record.shards.size() && record.change->from_stage == 0;
}

Task<> equip_newcomer(Mover& mover, shard::Pool& donor, std::vector<std::string> script_loads) {
  shard::Pool& newcomer = mover.pool(mover.topology().shards().size() - 1);
  const shard::Answer libraries = co_await shard::ask(donor.lane(), resp::command("FUNCTION", "DUMP"));
  if (libraries.failed() && !mover.topology().record().change->no_move) expect(libraries, donor);
  shard::Batch batch(newcomer.loop());
  if (!libraries.is_error())
    batch.send(newcomer.lane(), resp::command("FUNCTION", "RESTORE", libraries.value().text(), "FLUSH"));
  for (const std::string& load : script_loads) batch.send(newcomer.lane(), load);
  co_await batch.all();
  for (const shard::Answer& answer : batch) {
    if (answer.failed()) expect(answer, newcomer);
    if (answer.is_error())
      log::warn("{} did not take a script, or the functions: {}", newcomer.shard().label(),
                readable(answer.value().text()));
  }
}

Task<> settle_doubts(Mover& mover) {
  const topology::Topology& topology = mover.topology();
  for (uint32_t shard = 0; shard < topology.shards().size(); ++shard) {
    if (!topology.is_destination(shard)) continue;
    co_await mover.unstall(shard);
    const std::vector<UnconfirmedKey> doubts = co_await unconfirmed_keys_on(mover.pool(shard));
    for (const UnconfirmedKey& doubt : doubts) {
      const std::string_view key = doubt.key;
      const topology::Path back = topology.path(key);
      if (!back.moves() || back.to != shard) continue;
      shard::Pool& other_side = mover.pool(back.from);
      shard::Lane& lane = other_side.lane({.db = doubt.db});
      const shard::Answer exists = co_await shard::ask(lane, resp::command("EXISTS", key));
      shard::Pool& pool = mover.pool(shard);
      const std::string command =
          resp::command("EVAL", end_doubt, 0, pool.settings().reserved_db, shard::mark_key,
                        topology.record().change->fence, doubt.db, key, expect(exists, other_side).text());
      expect(co_await shard::ask(pool.lane(), command), pool);
    }
  }
}

}  // namespace treering::reshard
