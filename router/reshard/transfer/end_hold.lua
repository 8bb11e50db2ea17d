-- Undoes take_hold.lua. It does nothing if that hold was never taken.
local reserved, mark, token = unpack(ARGV)
redis.call('SELECT', reserved)
redis.call('DEL', mark .. ':hold:' .. token)
redis.call('SREM', mark .. ':holds', token)
