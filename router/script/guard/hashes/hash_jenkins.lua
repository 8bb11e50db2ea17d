local key, _, xor, _, word = ...
local start = 0xdeadbeef + #key + 13
local state = {[0] = start, start, start}
for offset = 0, #key - 1, 12 do
  for i = 0, 2 do state[i] = (state[i] + word(key, offset + 4 * i)) % 2^32 end
  if offset + 12 >= #key then break end
  for step, rotation in ipairs{4, 6, 8, 16, 19, 4} do
    local target, source = (step - 1) % 3, (step + 1) % 3
    state[target] = xor(state[target] - state[source], bit.rol(state[source], rotation))
    state[source] = (state[source] + state[step % 3]) % 2^32
  end
end
for step, rotation in ipairs{14, 11, 25, 16, 4, 14, 24} do
  local target, source = (step + 1) % 3, state[step % 3]
  state[target] = (xor(state[target], source) - bit.rol(source, rotation)) % 2^32
end
return state[2]
