-- Runs on a source, and sends a short-lived key the way that the real ones will go.
-- Returns MIGRATE's error, or an empty string.
-- luacheck: read globals send
local db, key, host, port, timeout = unpack(ARGV)
redis.call('SELECT', db)
-- The delete lets a shard at its memory limit write.
redis.call('DEL', key)
redis.call('SET', key, '', 'PX', 60000)
local failure = send(host, port, db, timeout, {key})
redis.call('DEL', key)
return failure or ''
