local key, _, xor, multiply, word = ...
local factor = 0x5bd1e995
local state = xor(multiply(0xdeadbeef, #key), #key)
for offset = 0, #key - 4, 4 do
  local mixed = multiply(word(key, offset), factor)
  state = xor(multiply(state, factor), (multiply(xor(mixed, bit.rshift(mixed, 24)), factor)))
end
if #key % 4 > 0 then state = multiply(xor(state, word(key, #key - #key % 4)), factor) end
state = multiply(xor(state, bit.rshift(state, 13)), factor)
return xor(state, bit.rshift(state, 15))
