-- Returns the stored body for each SHA-1 after the first three arguments, or nil where there is none.
local reserved, loaded, evaluated = unpack(ARGV, 1, 3)
local bodies = {}
if redis.pcall('SELECT', reserved).err then return bodies end
for i = 4, #ARGV do
  bodies[i - 3] = redis.call('HGET', loaded, ARGV[i]) or redis.call('HGET', evaluated, ARGV[i])
end
return bodies
