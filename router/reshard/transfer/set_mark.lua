-- Sets a shard's epoch mark. mark.h lists its fields, and explains each `marking`.
-- Returns 1, or 0 if it has left the mark alone. Callers heed only an error.

-- `layout` is empty during a change. `token` is unique to this call.
local reserved, mark, ring, epoch, layout, shards, marking, token = unpack(ARGV)
redis.call('SELECT', reserved)
local before = tonumber(redis.call('HGET', mark, 'epoch'))
local claims = marking == 'claim' or marking == 'others' and redis.call('HGET', mark, 'ring') ~= ring
local info = redis.pcall('INFO', 'server')
local run = type(info) == 'string' and string.match(info, 'run_id:(%w+)') or ''
-- The server has this ring's mark from a snapshot, or from a former primary.
local inherited = redis.call('HGET', mark, 'ring') == ring and redis.call('HGET', mark, 'run') ~= run
if before and not claims and (before > tonumber(epoch) or marking == 'restore' and not inherited) then return 0 end

-- A shard at its memory limit lets a script write more once it has written anything, so the first write is a delete.
redis.call('HDEL', mark, 'layout')
if layout ~= '' then
  -- A stable ring has no stall and no unconfirmed keys.
  redis.call('DEL', mark, mark .. ':doubts')
elseif not before or inherited or marking == 'loss' then
  -- A stall may have been lost with the mark. This one names no destination, so it stands for all of them.
  redis.call('HSET', mark, 'stalled', token)
end
redis.call('HSET', mark, 'ring', ring, 'epoch', epoch, 'layout', layout, 'shards', shards, 'run', run)
return 1
