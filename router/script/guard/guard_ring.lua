-- Reads the router's brief for this call, which brief.h describes, and says where keys belong.
local parts, run, ask = ...
local at = 1
local function take()
  local word
  word, at = struct.unpack('>I4c0', run.brief, at)
  return word
end

local ring = {mode = take(), db = take(), prefixes = {}, brought = {}}
local reserved, hash, modulus, tag, arcs_id = take(), take(), tonumber(take()), take(), take()
local prefixes, contents = ring.prefixes, {}
while at <= #run.brief do
  local kind, text = take(), take()
  if kind == 'brought' then
    ring.brought[text] = true
  elseif kind == 'adopted' then
    ring.adopted, ring.witness = text, take()
  else
    table.insert(kind == 'prefix' and prefixes or contents, {text, take()})
  end
end

-- What a prefix or a hash tag has hashed in place of the key. The rules come in their order of precedence.
local function fixed_part(key)
  for _, rule in ipairs(prefixes) do
    if string.sub(key, 1, #rule[1]) == rule[1] then return rule[2] end
  end
  local open = tag ~= '' and string.find(key, string.sub(tag, 1, 1), 1, true)
  local close = open and string.find(key, string.sub(tag, 2), open + 1, true)
  return close and close > open + 1 and string.sub(key, open + 1, close - 1)
end

local function hashed_part(key)
  local part = fixed_part(key)
  if part then return part end
  for _, rule in ipairs(contents) do
    if string.find(key, rule[1], 1, true) then return rule[2] end
  end
  return key
end

-- Whether all keys that begin with this have one hashed part.
function ring.decides(start)
  local part = fixed_part(start)
  for _, rule in ipairs(prefixes) do
    if string.sub(rule[1], 1, #start) == start and rule[2] ~= part then return false end
  end
  return part
end

local groups, grouped = {}, 0
function ring.is_with(others, key)
  local part = hashed_part(key)
  while not groups[part] and grouped < #others do
    grouped = grouped + 1
    groups[hashed_part(others[grouped])] = true
  end
  return groups[part]
end

-- Returns 'here', 'away' or 'moving', or nothing if the shard has lost the arcs; see arcs.h.
function ring.place(key)
  if run.arcs == '' and ask('SELECT', reserved).ok then
    local stored = ask('HGET', '__treering__:arcs', arcs_id)
    ask('SELECT', ring.db)
    if type(stored) == 'string' then run.arcs = stored end
  end
  if run.arcs == '' then return end
  local part, high, low = hashed_part(key), 0, 0
  local family = parts.hashes[hash] or parts.hashes[string.sub(hash, 1, 3)]
  if part ~= '' or hash == 'xxh3' then high, low = family(part, hash, parts.arithmetic()) end
  if modulus > 0 then high, low = 0, high % modulus end
  local first, last = 0, #run.arcs / 9 - 1
  while first < last do
    local middle = math.floor((first + last) / 2)
    local end_high, end_low = struct.unpack('>I4I4', run.arcs, 9 * middle + 1)
    if end_high < high or end_high == high and end_low < (low or 0) then first = middle + 1 else last = middle end
  end
  return ({a = 'away', h = 'here', m = 'moving'})[string.sub(run.arcs, 9 * first + 9, 9 * first + 9)]
end

return ring
