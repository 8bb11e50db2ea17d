-- Completes a roster that may have been lost, and stamps it.
-- KEYS: the roster. ARGV: the router, its entry, the stamp's field, the stamp, and the routers that have connections.
-- Those were listed after the entry was written. If that is gone, the roster has been lost again since.
if redis.call('hget', KEYS[1], ARGV[1]) ~= ARGV[2] then return 0 end
-- A server that is full lets a script go on writing once it has begun.
redis.call('hdel', KEYS[1], ARGV[3])
for i = 5, #ARGV do
  if not redis.call('hget', KEYS[1], ARGV[i]) then redis.call('hset', KEYS[1], ARGV[i], 'listed') end
end
redis.call('hset', KEYS[1], ARGV[3], ARGV[4])
return 1
