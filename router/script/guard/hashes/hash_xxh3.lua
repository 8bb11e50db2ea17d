-- The 64-bit XXH3 with no seed, as its high and low word. A 64-bit number is such a pair throughout.
local key, _, xor, multiply, word = ...
local size, floor = #key, math.floor
local digits =
  'b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671fcb79e64eccc0e578825ad07dccff7221' ..
  'b8084674f743248ee03590e6813a264c3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8' ..
  'a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364eac5ac8334d3ebc3c581a0fffa1363eb' ..
  '170ddd51b7f0da49d316552629d4689e2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e'

local function secret(at)
  return bit.bswap(tonumber(string.sub(digits, 2 * at + 1, 2 * at + 8), 16)) % 2^32
end

local function carried(high, low)
  return (high + floor(low / 2^32)) % 2^32, low % 2^32
end

local function times(by_high, by_low, high, low)
  local product, carry = multiply(low, by_low)
  return (carry + multiply(high, by_low) + multiply(low, by_high)) % 2^32, product
end

-- x ^ (x >> bits)
local function shifted(bits, high, low)
  if bits >= 32 then return high, xor(low, floor(high / 2^(bits - 32))) end
  return xor(high, floor(high / 2^bits)), xor(low, floor(low / 2^bits) + high % 2^bits * 2^(32 - bits))
end

-- The two halves of a 128-bit product, combined by exclusive or.
local function folded(a_high, a_low, b_high, b_low)
  local first, second = multiply(a_low, b_low)
  local left, left_carry = multiply(a_high, b_low)
  local right, right_carry = multiply(a_low, b_high)
  local third, fourth = multiply(a_high, b_high)
  second = second + left + right
  third = third + left_carry + right_carry + floor(second / 2^32)
  return xor(second, fourth + floor(third / 2^32)), xor(first, third)
end

local function avalanche(high, low)
  return shifted(32, times(0x16566791, 0x9e3779f9, shifted(37, carried(high, low))))
end

local function keyed(high, low, at)
  return xor(high, secret(at + 4)), xor(low, secret(at))
end

local function flipped(high, low, at)
  high, low = keyed(high, low, at)
  return keyed(high, low, at + 8)
end

local function read(offset, at)
  return keyed(word(key, offset + 4), word(key, offset), at)
end

local high, low
if size <= 3 then
  if size == 0 then
    high, low = flipped(0, 0, 56)
  else
    low = word(key, size - 1, 1) + size * 2^8 + word(key, 0, 1) * 2^16 + word(key, floor(size / 2), 1) * 2^24
    high, low = 0, xor(low, xor(secret(0), secret(4)))
  end
  high, low = shifted(29, times(0xc2b2ae3d, 0x27d4eb4f, shifted(33, high, low)))
  return shifted(32, times(0x165667b1, 0x9e3779f9, high, low))
end

if size <= 8 then
  high, low = flipped(word(key, 0), word(key, size - 4), 8)
  local function rotated(a, b, bits) return bit.lshift(a, bits) + bit.rshift(b, 32 - bits) end
  high, low = times(0x9fb21c65, 0x1e98df25, xor(high, xor(rotated(low, high, 17), rotated(high, low, 24))),
                    xor(low, xor(rotated(high, low, 17), rotated(low, high, 24))))
  return shifted(28, times(0x9fb21c65, 0x1e98df25, high, xor(low, floor(high / 8) + size)))
end

if size <= 16 then
  local a_high, a_low = flipped(word(key, 4), word(key, 0), 24)
  local b_high, b_low = flipped(word(key, size - 4), word(key, size - 8), 40)
  high, low = folded(a_high, a_low, b_high, b_low)
  return avalanche(high + bit.bswap(a_low) % 2^32 + b_high, low + size + bit.bswap(a_high) % 2^32 + b_low)
end

high, low = times(0x9e3779b1, 0x85ebca87, 0, size)
local function add_folded(...)
  local more_high, more_low = folded(...)
  high, low = high + more_high, low + more_low
end

local function mix(offset, at)
  local a_high, a_low = read(offset, at)
  add_folded(a_high, a_low, read(offset + 8, at + 8))
end

if size <= 128 then
  for i = 0, floor((size - 1) / 32) do
    mix(16 * i, 32 * i)
    mix(size - 16 * i - 16, 32 * i + 16)
  end
elseif size <= 240 then
  for i = 0, 7 do mix(16 * i, 16 * i) end
  high, low = avalanche(high, low)
  for i = 8, floor(size / 16) - 1 do mix(16 * i, 16 * i - 125) end
  mix(size - 16, 119)
else
  local highs = {[0] = 0, 0x9e3779b1, 0xc2b2ae3d, 0x165667b1, 0x85ebca77, 0, 0x27d4eb2f, 0}
  local lows = {[0] = 0xc2b2ae3d, 0x85ebca87, 0x27d4eb4f, 0x9e3779f9, 0xc2b2ae63, 0x85ebca77, 0x165667c5, 0x9e3779b1}
  local function add(lane, more_low, more_high)
    highs[lane], lows[lane] = carried(highs[lane] + more_high, lows[lane] + more_low)
  end
  local function stripe(offset, at)
    for lane = 0, 7 do
      add(xor(lane, 1), word(key, offset + 8 * lane), word(key, offset + 8 * lane + 4))
      add(lane, multiply(read(offset + 8 * lane, at + 8 * lane)))
    end
  end
  for i = 0, floor((size - 1) / 64) - 1 do
    stripe(64 * i, i % 16 * 8)
    for lane = 0, i % 16 == 15 and 7 or -1 do
      local lane_high, lane_low = shifted(47, highs[lane], lows[lane])
      highs[lane], lows[lane] = times(0, 0x9e3779b1, keyed(lane_high, lane_low, 128 + 8 * lane))
    end
  end
  stripe(size - 64, 121)
  for lane = 0, 6, 2 do
    local a_high, a_low = keyed(highs[lane], lows[lane], 11 + 8 * lane)
    add_folded(a_high, a_low, keyed(highs[lane + 1], lows[lane + 1], 19 + 8 * lane))
  end
end
return avalanche(high, low)
