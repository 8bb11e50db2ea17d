-- Not a script by itself: conflicts.cpp puts it in front of one.

-- Returns a text that is the same for equal values on different shards. Returns false for a key that is missing, or so
-- large that reading it would hold up the shard.
-- luacheck: ignore 211/digest
local function digest(key)
  local size = redis.call('MEMORY', 'USAGE', key)
  local dump = size and size <= 2 ^ 20 and redis.call('DUMP', key)
  if not dump then return false end

  -- A dump begins with its type, and ends in ten bytes that depend on the release. From type 22 on, the fields of a
  -- hash can have expiries, which only the dump shows.
  local kind = redis.call('TYPE', key).ok
  if (kind ~= 'set' and kind ~= 'hash') or string.byte(dump) >= 22 then return redis.sha1hex(dump:sub(1, -11)) end

  -- A dump lists a set or a hash in an order that depends on the server, so those are sorted instead.
  local width, parts = kind == 'hash' and 2 or 1, {}
  local items = redis.call(kind == 'hash' and 'HGETALL' or 'SMEMBERS', key)
  for at = 1, #items, width do parts[#parts + 1] = redis.sha1hex(items[at]) .. redis.sha1hex(items[at + width - 1]) end
  table.sort(parts)
  return kind .. redis.sha1hex(table.concat(parts))
end
