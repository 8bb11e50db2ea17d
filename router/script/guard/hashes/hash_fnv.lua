local key, name, xor, multiply, _, signed = ...
local state, prime = 0x811c9dc5, 0x01000193
if string.find(name, '64') then state, prime = 0x84222325, 0x1b3 end
local is_alternate = string.find(name, '1a')
for i = 1, #key do
  local byte = signed(key, i)
  state = is_alternate and multiply(xor(state, byte), prime) or xor(multiply(state, prime), byte)
end
return state
