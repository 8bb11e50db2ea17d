-- Releases a lock and, if its intent is still there, runs the commands that are given. It starts with a deletion, so it
-- also runs on a server that is full.
-- KEYS: the locks, the intent. ARGV: the id, a channel, the notice, and each command as its length and its words.
-- The length of an EVAL is negative.
-- Returns the commands' replies, or nil if there was no intent.
local found = redis.call('del', KEYS[2])
redis.call('hdel', KEYS[1], ARGV[1])
redis.call('publish', ARGV[2], ARGV[3])
if found == 0 then return false end

-- A script cannot call EVAL, so it runs the body itself. The reply is of no use.
local function evaluate(first, last)
  local count = tonumber(ARGV[first + 1]) or 0
  local keys, arguments = {}, {}
  for at = first + 2, last do table.insert(#keys < count and keys or arguments, ARGV[at]) end
  local body = loadstring('local KEYS, ARGV = ... ' .. string.gsub(ARGV[first], '^#![^\n]*', ''))
  if body then pcall(body, keys, arguments) end
  redis.setresp(2)
  redis.set_repl(redis.REPL_ALL)
  return 0
end

local replies, at, db = {}, 4, 0
while at <= #ARGV do
  local last = at + math.abs(tonumber(ARGV[at]))
  if tonumber(ARGV[at]) < 0 then
    replies[#replies + 1] = evaluate(at + 2, last)
    redis.call('select', db)
  else
    replies[#replies + 1] = redis.pcall(unpack(ARGV, at + 1, last))
    if string.lower(ARGV[at + 1]) == 'select' then db = ARGV[at + 2] end
  end
  at = last + 1
end
return replies
