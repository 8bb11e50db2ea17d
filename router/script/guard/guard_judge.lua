-- Returns the function that decides on a command which may reach beyond the keys that are known to be allowed.
local parts, run, ask = ...
local declared, notes = run.declared, run.notes
local ring = parts.ring(parts, run, ask)
local on_copies = ring.mode == 'copies'
local nothing = '__treering__:nothing'
local declares_none = #declared == 0
local noted = {}

local function note(kind, first, second)
  local last = #notes
  notes[last + 1], notes[last + 2], notes[last + 3] = kind, first, second or ''
end

local function note_once(kind, first, second)
  if not noted[kind] then note(kind, first, second) end
  noted[kind] = true
end

local function quoted(key)
  local shown = string.gsub(string.sub(key, 1, 128), '[^ -!#-Z_-~]', function(c)
    return string.find('[]^', c, 1, true) and c or string.format('\\x%02x', string.byte(c))
  end)
  return '"' .. shown .. (#key > 128 and '..."' or '"')
end

local function refuse(what, key)
  local text = 'ERR Script attempted to ' .. what
  if key or on_copies then text = text .. '; ' .. parts.cure(declared, key, ring.prefixes) end
  note_once('stray', key or '', text)
  return text
end

-- Ends a run that has changed nothing, so that the router can start it again where the key is.
local function abandon(...)
  note(...)
  run.abandoned, run.allowed = 'ERR the script is being started again', {}
  return run.abandoned
end

local function start_again(key, may_be_here)
  return abandon('again', key, (may_be_here and '1' or '0') .. ring.db)
end

local function can_start_again()
  return ring.mode ~= 'fixed' and not run.wrote
end

-- Such keys have always been on the declared key's shard. But user:10 is not named after user:1, and a script that
-- declares none has not always run where its first key is.
local function is_named_after_declared(key)
  if declares_none and not ring.adopted then return end
  for _, name in ipairs(declared) do
    local start = string.sub(key, 1, #name + 2)
    if start == '{' .. name .. '}' then return name ~= '' end
    if name ~= '' and string.sub(start, 1, #name) == name and not string.find(start, '^%d%d', #name) then
      return true
    end
  end
end

-- For a key that is no known one, or with `is_pattern` for all the keys that begin with it. Returns any error.
local function judge_place(key, is_pattern)
  local function what(why)
    return (is_pattern and 'use a pattern that starts with ' or 'access key ') .. quoted(key) .. why
  end
  if on_copies then return refuse(what(', which it does not declare, while its keys are on several shards'), key) end
  local is_derived = is_named_after_declared(key)
  if is_pattern and not ring.decides(key) then
    if is_derived then return note_once('off', key) end
    return refuse(what(', which can match keys on other shards'), key ~= '' and key or nil)
  end
  local function is_here() return not is_pattern and ask('EXISTS', key) == 1 end
  if ring.mode == 'seek' then return start_again(key, is_here()) end
  if ring.brought[key] or ring.is_with(declared, key) then return end
  if is_derived and noted.off then return end

  local place = ring.place(key)
  if place == 'here' then return end
  local is_adopted = #declared == 0 and key == ring.adopted and ask('EXISTS', ring.witness) == 1
  if #declared == 0 and can_start_again() and not is_adopted then return start_again(key, not is_pattern) end
  if is_derived or is_adopted or is_here() then
    if place == 'away' then note_once('off', key) end
    return
  end
  if place == 'away' then return refuse(what(', which is on another shard'), key) end
  if place == 'moving' and can_start_again() then return start_again(key) end
  return 'TRYAGAIN Script attempted to ' ..
    what(place and ', which is being moved to another shard' or ', and the shard has just lost its copy of the ring')
end

local function judge_key(key, is_pattern)
  if run.allowed[key] and not is_pattern then return end
  local refusal = judge_place(key, is_pattern)
  if refusal then return refusal end
  if not is_pattern then run.allowed[key] = true end
  -- The first key of a script that declares none counts as declared.
  declared[1] = declared[1] or key
end

local function judge_pattern(pattern, wildcards)
  local at = string.find(pattern, wildcards)
  return judge_key(string.sub(pattern, 1, (at or 0) - 1), at)
end

local function judge_whole(name)
  return refuse('run ' .. string.upper(name) .. (on_copies and ' while its keys are on several shards' or
                ", which would reach only one shard's keys; run it outside the script"))
end

local function judge_publish(words)
  if ring.mode == 'seek' then
    note_once('muted', '')
  elseif on_copies then
    -- A script that may not write may not publish either.
    local verdict = ask('DEL', nothing)
    if type(verdict) == 'table' and string.find(verdict.err, 'read%-only') then return nil, {'DEL', nothing} end
    note(string.upper(words[1]), words[2], words[3])
  else
    run.wrote = true
    return
  end
  return nil, {'EXISTS', nothing}
end

local function is_among(name, names)
  return string.find(names, ' ' .. name .. ' ', 1, true)
end

-- Returns the keys, or nothing for a command that has none, or false for one that Redis will refuse.
local function keys_of(words, shape)
  if shape then
    local keys = {}
    for i = 2, shape <= 2 and 2 or #words do keys[i - 1] = words[i] end
    return keys
  end
  if #words == 1 then return end
  local keys = ask('COMMAND', 'GETKEYS', unpack(words))
  if not keys.err then return keys end
  if string.find(keys.err, 'Invalid ') then return false end
  if not string.find(keys.err, 'no key') then note_once('unchecked', keys.err) end
end

local function judge(words, count)
  if run.abandoned then return run.abandoned end
  for i = 1, math.max(count, 1) do
    if type(words[i]) == 'number' then words[i] = string.format('%.17g', words[i]) end
    if type(words[i]) ~= 'string' then return end
  end
  local name, shape = string.lower(words[1]), parts.shapes[words[1]]
  if not shape then
    if is_among(name, ' ping echo time info command pubsub lastsave ') then return end
    if is_among(name, ' publish spublish ') then
      if count == 3 then return judge_publish(words) end
      return
    end
    if is_among(name, ' dbsize randomkey flushdb flushall swapdb ') or
       on_copies and is_among(name, ' select move migrate ') then
      return judge_whole(name)
    end
    if name == 'select' then
      if count == 2 and ask('SELECT', words[2]).ok then ring.db = words[2] end
      return
    end
    if name == 'keys' or name == 'scan' then
      local pattern = name == 'keys' and words[2] or '*'
      for i = 3, count - 1, 2 do
        if string.lower(words[i]) == 'match' then pattern = words[i + 1] end
      end
      if on_copies or pattern == '*' then return judge_whole(name) end
      return judge_pattern(pattern, '[*?[\\]')
    end
  end

  local keys = keys_of(words, shape)
  if keys == false then return end
  if not keys and on_copies then return judge_whole(name) end
  if not keys and ring.mode == 'seek' then return abandon('muted', '') end
  for _, key in ipairs(keys or {}) do
    local refusal = judge_key(key)
    if refusal then return refusal end
  end
  local at = 3
  while not shape and at < count and is_among(name, ' sort sort_ro copy ') do
    local option, value = string.lower(words[at]), words[at + 1]
    if option == 'db' and on_copies then return judge_whole(name) end
    if (option == 'by' or option == 'get') and string.find(value, '*', 1, true) then
      local refusal = judge_pattern(value, '%*')
      if refusal then return refusal end
    end
    at = at + (is_among(option, ' by get store ') and 2 or 1)
  end
  if shape ~= 1 and shape ~= 3 then run.wrote = true end
end

return function(words, count)
  local refusal, instead = judge(words, count)
  run.refusal = refusal or run.refusal
  if declared[1] and #notes > 0 then note_once('first', declared[1]) end
  return refusal, instead
end
