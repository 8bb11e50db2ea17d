local reserved, loaded, evaluated = unpack(ARGV)
if redis.pcall('SELECT', reserved).ok then redis.call('DEL', loaded, evaluated) end
