-- Runs on a source, and lets it move keys again, unless a newer stall has replaced the one that was dealt with.
local reserved, mark, stall = unpack(ARGV)
redis.call('SELECT', reserved)
if redis.call('HGET', mark, 'stalled') == stall then redis.call('HDEL', mark, 'stalled') end
