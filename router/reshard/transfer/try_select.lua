-- Returns SELECT's own error if the shard refuses a database. The connection stays in the database that it is in.
local db = ARGV[1]
return redis.pcall('SELECT', db)
