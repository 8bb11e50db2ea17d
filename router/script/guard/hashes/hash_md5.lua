-- The first word of the digest (RFC 1321).
local key, _, xor, _, word = ...
local padded = key .. '\128' .. string.rep('\0', (55 - #key) % 64) ..
               struct.pack('<I4I4', #key * 8 % 2^32, math.floor(#key / 2^29))
local rotations = {7, 12, 17, 22, 5, 9, 14, 20, 4, 11, 16, 23, 6, 10, 15, 21}
local state = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476}
for offset = 0, #padded - 1, 64 do
  local a, b, c, d = unpack(state)
  for i = 0, 63 do
    local round = math.floor(i / 16)
    local mixed, index
    if round == 0 then
      mixed, index = xor(d, bit.band(b, xor(c, d))), i
    elseif round == 1 then
      mixed, index = xor(c, bit.band(d, xor(b, c))), 5 * i + 1
    elseif round == 2 then
      mixed, index = xor(b, xor(c, d)), 3 * i + 5
    else
      mixed, index = xor(c, bit.bor(b, bit.bnot(d))), 7 * i
    end
    mixed = mixed + a + math.floor(math.abs(math.sin(i + 1)) * 2^32) + word(padded, offset + index % 16 * 4)
    a, d, c, b = d, c, b, (b + bit.rol(mixed, rotations[round * 4 + i % 4 + 1])) % 2^32
  end
  for i, value in ipairs{a, b, c, d} do state[i] = (state[i] + value) % 2^32 end
end
return state[1]
