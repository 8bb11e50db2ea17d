-- What a guarded script or library calls in place of Redis's API; see rewrite.h. A library runs this while it is being
-- loaded, when no global but `redis` exists, so only the inner functions may use any other.
local parts = ...
local shapes = parts.shapes
local api = {}
local guard = {api = api}
-- The state of the call that is running, or nil if that is not guarded.
local run

-- Whether a command needs no closer look. Shapes 1 and 2 have one key, first, and 2 is a write.
local function is_known(name, key)
  if not run then return true end
  local shape = shapes[name]
  if not run.allowed[key] or shape ~= 1 and shape ~= 2 then return false end
  if shape == 2 then run.wrote = true end
  return true
end

-- Returns the error for a command that must not run, or else the words that run in its place, if any.
local function judge(...)
  run.judge = run.judge or parts.judge(parts, run, guard.pcall)
  return run.judge({...}, select('#', ...))
end

function guard.check(...)
  if is_known(...) then return ... end
  local refusal, instead = judge(...)
  if refusal then error(refusal, 0) end
  if instead then return unpack(instead) end
  return ...
end

function api.call(...)
  return guard.call(guard.check(...))
end

function api.pcall(...)
  if is_known(...) then return guard.pcall(...) end
  local refusal, instead = judge(...)
  -- A script that loops until it gets no more must not take the refusal for data.
  if run.abandoned then error(refusal, 0) end
  if refusal then return {err = refusal} end
  if instead then return guard.pcall(unpack(instead)) end
  return guard.pcall(...)
end

function guard.unguarded()
  run = nil
  if guard.call then return end
  guard.call, guard.pcall = redis.call, redis.pcall
  setmetatable(api, {__index = redis})
end

-- Finds the line that Redis would give for an error: that of the nearest Lua function.
local function note_line(problem)
  for level = 3, 4 do
    local _, where = pcall(error, '', level)
    run.line = run.line or string.match(where, ':(%d+): $')
  end
  return problem
end

-- An error that passes through here would lose its line, so that goes in the text with the notes; see report.h.
local function raise_again(problem)
  local trailer = ' __treering__:' .. (run.line or 0)
  for _, note in ipairs(run.notes) do
    trailer = trailer .. ',' .. string.gsub(note, '.', function(c) return string.format('%02x', string.byte(c)) end)
  end
  local function marked(text) return string.match(text, '^%Z*') .. trailer .. ';' end
  if type(problem) ~= 'table' then error(marked(tostring(problem)), 0) end
  problem.err = marked(type(problem.err) == 'string' and problem.err or 'ERR unknown error')
  error(problem)
end

function guard.run(main, keys, args)
  guard.unguarded()
  local allowed, declared = {}, {}
  for i = 1, #keys do allowed[keys[i]], declared[i] = true, keys[i] end
  run = {allowed = allowed, declared = declared, notes = {}, arcs = table.remove(args)}
  run.brief = table.remove(args)
  local ok, result = xpcall(main, note_line)
  if run.abandoned then
    result = nil
  elseif not ok then
    if not run.refusal or result ~= run.refusal then raise_again(result) end
    result = {err = result}
  end
  if #run.notes == 0 then return result end
  return {{ok = '__treering__:report'}, run.notes, result}
end

return guard
