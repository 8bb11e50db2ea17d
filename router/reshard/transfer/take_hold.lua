-- Runs on a source, and stops every router's moves from it until end_hold.lua runs, or for `time` milliseconds.
-- Returns 1. If `polite` is 1 and a mover has been turned away lately, it takes no hold and returns 0.
local reserved, mark, token, time, polite = unpack(ARGV)
redis.call('SELECT', reserved)
-- The delete also lets a shard at its memory limit write.
if redis.call('DEL', mark .. ':waiting') == 1 and polite == '1' then return 0 end
redis.call('SET', mark .. ':hold:' .. token, '', 'PX', time)
redis.call('SADD', mark .. ':holds', token)
return 1
