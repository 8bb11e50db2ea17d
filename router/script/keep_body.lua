-- Stores a script's body in a hash of the reserved database, which starts afresh when it would pass `most` bytes.
-- Returns 1, or the error that prevents it.
local reserved, key, most, sha, body = unpack(ARGV)
local ok, problem = pcall(function()
  redis.call('SELECT', reserved)
  local bytes, kept = unpack(redis.call('HMGET', key, 'bytes', sha))
  if kept then return end
  local cost = #body + 100
  bytes = (tonumber(bytes) or 0) + cost
  if bytes > tonumber(most) then
    redis.call('DEL', key)
    bytes = cost
  end
  redis.call('HSET', key, sha, body, 'bytes', bytes)
end)
return ok and 1 or type(problem) == 'table' and problem.err or problem
