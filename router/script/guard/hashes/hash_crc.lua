local key, name, xor = ...
if name == 'crc16' then
  local state = 0
  for i = 1, #key do
    local remainder = xor(bit.rshift(state, 8), string.byte(key, i)) % 256 * 256
    for _ = 1, 8 do remainder = xor(remainder * 2, remainder >= 0x8000 and 0x11021 or 0) end
    state = xor(bit.lshift(state, 8), remainder)
  end
  return state
end
local state = 0xffffffff
for i = 1, #key do
  state = xor(state, string.byte(key, i))
  for _ = 1, 8 do state = xor(bit.rshift(state, 1), state % 2 * 0xedb88320) end
end
state = 0xffffffff - state
return name == 'crc32' and bit.rshift(state, 16) % 0x8000 or state
