local key, _, xor, multiply, _, signed = ...
local state = 0
for i = 1, #key do
  state = multiply((state + signed(key, i)) % 2^32, 1025)
  state = xor(state, bit.rshift(state, 6))
end
state = multiply(state, 9)
return (multiply(xor(state, bit.rshift(state, 11)), 32769))
