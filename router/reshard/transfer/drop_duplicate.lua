-- Runs on a source, and deletes a value that was kept as a conflict if the destination's is equal and expires no
-- sooner, give or take a second. Returns 1 if it has deleted the value, or else 0.
-- luacheck: read globals digest
local reserved, kept_as, their_digest, their_ttl = unpack(ARGV)
redis.call('SELECT', reserved)
local ttl, slack = redis.call('PTTL', kept_as), 1000
local outlives_theirs = their_ttl ~= '-1' and (ttl == -1 or ttl > tonumber(their_ttl) + slack)
if their_digest == '' or outlives_theirs or digest(kept_as) ~= their_digest then return 0 end
return redis.call('UNLINK', kept_as)
