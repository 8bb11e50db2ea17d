-- Runs on a destination. Returns {a key's digest or nil, its PTTL}, which `Description` decodes.
-- luacheck: read globals digest
local db, key = unpack(ARGV)
redis.call('SELECT', db)
return {digest(key), redis.call('PTTL', key)}
