-- Makes sure that the reserved database has a shard's arcs; see arcs.h. Returns 1, or why it cannot be relied on.
local arcs, id = ...
local key, reserved, is_relied_on, is_review = '__treering__:arcs', ARGV[1], ARGV[2] == '1', ARGV[3] == '1'
local ok, problem = pcall(function()
  redis.call('SELECT', reserved)
  local recent = redis.call('HGET', key, 'recent') or ''
  local is_there = string.find(recent, id, 1, true)
  if is_there and not is_review then return end
  local memory = redis.call('INFO', 'memory')
  local evicts = string.find(memory, 'maxmemory_policy:allkeys') and not string.find(memory, '\nmaxmemory:0')
  if not is_there and (is_relied_on or not evicts) then
    -- Routers that differ in their rings, as in a change, each keep theirs.
    local ids = {id}
    for older in string.gmatch(recent, '%S+') do ids[#ids + 1] = older end
    local oldest = ids[5] and table.remove(ids)
    redis.call('HSET', key, id, arcs, 'recent', table.concat(ids, ' '))
    if oldest then redis.call('HDEL', key, oldest) end
  end
  if evicts then error('its maxmemory-policy can evict any key', 0) end
end)
return ok and 1 or type(problem) == 'table' and problem.err or problem
