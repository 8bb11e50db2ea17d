local key, _, xor, _, word, signed = ...
local state, rest = 0, #key % 4
local function stir(left, extra, right)
  state = xor(state, xor(bit.lshift(state, left), extra))
  state = (state + bit.rshift(state, right)) % 2^32
end
for offset = 0, #key - 4, 4 do
  state = state + word(key, offset, 2)
  stir(16, word(key, offset + 2, 2) * 2^11, 11)
end
state = state + word(key, #key - rest, 2)
if rest == 3 then stir(16, bit.lshift(signed(key, #key), 18), 11) end
if rest == 2 then stir(11, 0, 17) end
if rest == 1 then stir(10, 0, 1) end
stir(3, 0, 5)
stir(4, 0, 17)
stir(25, 0, 6)
return state
