#pragma once

#include <string_view>

namespace treering::reshard {

/// Runs on a source, and moves a prefix of KEYS that fits the byte budget. With no host it moves nothing, and drops
/// keys that the destination is known to have. It returns {verdict, detail or a lone key, keys dealt with, keys moved,
/// bytes, names of kept values...}.
///
/// No REPLACE: a RESTORE that arrives late, after a timeout, must not overwrite newer writes. It could still bring back
/// a deleted key, so a timeout stalls the source, and a key that is on its source is never used at its destination.
/// A mark from an earlier server counts as lost, since that server may have died inside a MIGRATE.
/// One key's error hides a timeout of the keys behind it. The only trace is that Redis has closed the connection, so
/// `gave_up` sends a probe, and sees whether that needs a new one.
/// Nothing moves under a hold; see `hold_sources`. It is for `sending_call`.
constexpr std::string_view move_script = R"lua(
local reserved, mark, ring, fence, db, destination, host, port, patience, budget, token = unpack(ARGV)
local doubts = mark .. ':doubts'
redis.call('SELECT', reserved)
local found = redis.call('HMGET', mark, 'ring', 'epoch', 'stalled', 'run')
if not found[1] or tonumber(found[2]) < tonumber(fence) then return {'unmarked'} end
if found[1] ~= ring or found[2] ~= fence then return {'fenced'} end
for _, hold in ipairs(#KEYS > 0 and redis.call('SMEMBERS', mark .. ':holds') or {}) do
  if redis.call('EXISTS', mark .. ':hold:' .. hold) == 1 then
    redis.call('DEL', mark .. ':waiting')
    redis.call('SET', mark .. ':waiting', '', 'PX', 1000)
    return {'held'}
  end
  redis.call('SREM', mark .. ':holds', hold)
end
if redis.pcall('SELECT', db).err then return {'done', '', #KEYS, 0, 0} end

local batch, seen, bytes, taken = {}, {}, 0, 0
for i, key in ipairs(KEYS) do
  local size = not seen[key] and redis.call('MEMORY', 'USAGE', key)
  seen[key] = true
  if size then
    if #batch > 0 and bytes + size > tonumber(budget) then break end
    batch[#batch + 1], bytes = key, bytes + size
  end
  taken = i
end
if #batch > 0 or #KEYS == 0 then
  if found[4] ~= (string.match(redis.call('INFO', 'server'), 'run_id:(%w+)') or '') then return {'unmarked'} end
  if found[3] then return {'stalled', found[3]} end
end
local result = {'done', #batch == 1 and batch[1] or '', taken, #batch, bytes}
if #batch == 0 then return result end

local timeout = string.format('%d', patience + bytes / 10000)
local function is_lost(failure) return failure and string.find(failure, 'IOERR', 1, true) end
local function sockets() return string.match(redis.call('INFO', 'stats'), 'migrate_cached_sockets:(%d+)') end

local function gave_up()
  local before, probe = sockets(), 'probe:' .. token
  redis.call('SELECT', reserved)
  redis.call('SET', probe, '', 'PX', 1000)
  local failure = send(host, port, reserved, timeout, {probe})
  redis.call('DEL', probe)
  redis.call('SELECT', db)
  return is_lost(failure) or sockets() ~= before
end

local function migrate(keys)
  local failure = send(host, port, db, timeout, keys)
  if failure and #keys > 1 and not is_lost(failure) and gave_up() then failure = 'IOERR timeout in a batch' end
  if is_lost(failure) then
    redis.call('SELECT', reserved)
    redis.call('HSET', mark, 'stalled', token .. ' ' .. destination)
    for _, key in ipairs(keys) do redis.call('SADD', doubts, db .. ' ' .. key) end
  end
  return failure
end

local function is_busy(failure) return string.find(failure, 'BUSYKEY', 1, true) end

local function yield(key)
  redis.call('SELECT', reserved)
  local explained = redis.call('SREM', doubts, db .. ' ' .. key) == 1
  redis.call('SELECT', db)
  if explained then
    redis.call('UNLINK', key)
  elseif redis.call('EXISTS', key) == 1 then
    local name = '__treering__:conflict:' .. token .. ':' .. db .. ':' .. key
    redis.call('RENAME', key, name)
    redis.call('MOVE', name, reserved)
    result[#result + 1] = name
  end
end

if host ~= '' then
  local failure = migrate(batch)
  if not failure then return result end
  if not is_busy(failure) then return {'failed', failure} end
end
for _, key in ipairs(batch) do
  local failure = host == '' and 'BUSYKEY' or migrate({key})
  if failure and not is_busy(failure) then
    result[1], result[2] = 'failed', failure
    break
  end
  if failure then yield(key) end
end
return result
)lua";

}  // namespace treering::reshard
