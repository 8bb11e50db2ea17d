-- Unsigned 32-bit arithmetic on Lua's doubles, which are exact up to 2^53. Each hash gets these after its key and name.
local function xor(a, b)
  return bit.bxor(a, b) % 2^32
end

-- The low and the high word of a product.
local function multiply(a, b)
  local low_half = a % 65536
  local upper = (a - low_half) / 65536 * b
  local sum = low_half * b + upper % 65536 * 65536
  return sum % 2^32, math.floor(upper / 65536) + math.floor(sum / 2^32)
end

-- The little-endian number in `width` bytes after `offset`, reading zeros past the end.
local function word(bytes, offset, width)
  local a, b, c, d = string.byte(bytes, offset + 1, offset + (width or 4))
  return (a or 0) + (b or 0) * 2^8 + (c or 0) * 2^16 + (d or 0) * 2^24
end

-- A byte as C widens a signed char.
local function signed(bytes, at)
  local byte = string.byte(bytes, at)
  return byte < 128 and byte or byte + 0xffffff00
end

return xor, multiply, word, signed
