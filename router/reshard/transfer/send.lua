-- Not a script by itself: `sending_call` puts it in front of one, and appends the destination's login to ARGV.

-- Runs MIGRATE for a list of keys. Returns its error, or nil.
-- No REPLACE: a RESTORE that arrives late, after a timeout, must not overwrite newer writes.
-- luacheck: ignore 211/send
local function send(host, port, db, timeout, keys)
  local user, password = ARGV[#ARGV - 1], ARGV[#ARGV]
  if password == '' then return redis.pcall('MIGRATE', host, port, '', db, timeout, 'KEYS', unpack(keys)).err end

  local words = {'MIGRATE', host, port, '', db, timeout}
  local function add(list)
    for _, word in ipairs(list) do words[#words + 1] = word end
  end
  -- Some releases put a script's MIGRATE into SLOWLOG with its password. SLOWLOG keeps 32 words and MIGRATE uses the
  -- last login, so empty logins push the real one out of the log.
  while #words < 32 do add({'AUTH', ''}) end
  add({'AUTH2', user == '' and 'default' or user, password, 'KEYS'})
  add(keys)
  return redis.pcall(unpack(words)).err
end
