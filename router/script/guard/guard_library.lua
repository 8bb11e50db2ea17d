-- Registers each function of a library twice: under its own name as it is, and under `prefix` with the guard.
local guard, prefix = ...
local api, register = guard.api, redis.register_function
api.log, api.REDIS_VERSION, api.REDIS_VERSION_NUM = redis.log, redis.REDIS_VERSION, redis.REDIS_VERSION_NUM
api.LOG_DEBUG, api.LOG_VERBOSE = redis.LOG_DEBUG, redis.LOG_VERBOSE
api.LOG_NOTICE, api.LOG_WARNING = redis.LOG_NOTICE, redis.LOG_WARNING

function api.register_function(first, second, ...)
  local entry = second and {function_name = first, callback = second} or first
  local callback = entry.callback
  local function plain(keys, args)
    guard.unguarded()
    return callback(keys, args)
  end
  local function guarded(keys, args)
    return guard.run(function() return callback(keys, args) end, keys, args)
  end
  register{function_name = prefix .. entry.function_name, callback = guarded, flags = entry.flags}
  if second then return register(first, plain, ...) end
  entry.callback = callback and plain
  register(entry)
  entry.callback = callback
end
