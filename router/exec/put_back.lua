-- Returns popped elements to KEYS[1] on a shard that is full. ARGV is LPUSH or RPUSH and the elements, or ZADD, NX and
-- pairs of a score and a member.
--
-- Redis lets a script go past maxmemory once it has begun to write. KEYS[2] does not exist, and deleting it is a write
-- that a full shard accepts.
redis.call('DEL', KEYS[2])
if ARGV[1] == 'ZADD' then
  for i = 3, #ARGV, 2 do redis.call('ZADD', KEYS[1], 'NX', ARGV[i], ARGV[i + 1]) end
else
  for i = 2, #ARGV do redis.call(ARGV[1], KEYS[1], ARGV[i]) end
end
