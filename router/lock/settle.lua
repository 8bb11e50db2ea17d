-- Releases a lock and, if its intent is still there, runs the commands that are given. It starts with a deletion, so it
-- also runs on a server that is full.
-- KEYS: the locks, the intent. ARGV: the id, a channel, the notice, and each command as its length and its words.
-- Returns the commands' replies, or nil if there was no intent.
local found = redis.call('del', KEYS[2])
redis.call('hdel', KEYS[1], ARGV[1])
redis.call('publish', ARGV[2], ARGV[3])
if found == 0 then return false end
local replies, at = {}, 4
while at <= #ARGV do
  local last = at + tonumber(ARGV[at])
  replies[#replies + 1] = redis.pcall(unpack(ARGV, at + 1, last))
  at = last + 1
end
return replies
