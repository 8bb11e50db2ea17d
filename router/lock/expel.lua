-- Marks a router as leaving or, given a notice, removes it if it still has that mark.
-- KEYS: the roster. ARGV: the router, the mark, and perhaps a channel and the notice.
-- Returns 1 if it was in the roster and has been marked or removed.
if ARGV[3] and redis.call('hget', KEYS[1], ARGV[1]) ~= ARGV[2] then return 0 end
-- A server that is full lets a script go on writing once it has begun.
local was_there = redis.call('hdel', KEYS[1], ARGV[1])
if ARGV[3] then
  redis.call('publish', ARGV[3], ARGV[4])
  -- The last router leaves nothing behind but the stamp, which then says nothing.
  if #redis.call('hgetall', KEYS[1]) <= 2 and redis.call('hget', KEYS[1], 'stamp') then redis.call('del', KEYS[1]) end
else
  redis.call('hset', KEYS[1], ARGV[1], ARGV[2])
end
return was_there
