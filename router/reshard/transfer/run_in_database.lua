-- Runs the command that follows a database's number in ARGV, in that database, and returns its reply.
local db = ARGV[1]
redis.call('SELECT', db)
return redis.call(unpack(ARGV, 2))
