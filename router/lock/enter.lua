-- Enters a router in the roster, unless it is there by its own doing.
-- KEYS: the roster, the locks. ARGV: the router, a new entry for it, the prefix of such entries, and "1" for the locks.
-- Returns its entry or the error that prevents one, the whole roster, and the notices of the locks.
local entry = redis.call('hget', KEYS[1], ARGV[1])
if not entry or entry:sub(1, #ARGV[3]) ~= ARGV[3] then
  -- A server that is full lets a script go on writing once it has begun.
  entry = redis.pcall('hdel', KEYS[1], ARGV[1])
  if type(entry) ~= 'table' then
    entry = ARGV[2]
    redis.call('hset', KEYS[1], ARGV[1], entry)
  end
end
return {entry, redis.call('hgetall', KEYS[1]), ARGV[4] == '1' and redis.call('hgetall', KEYS[2]) or {}}
