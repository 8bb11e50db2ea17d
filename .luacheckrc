-- Scripts run in Redis's Lua 5.1, which has no files, modules or operating system, and allows no new globals.
std = "lua51"
not_globals = {"debug", "dofile", "getfenv", "io", "loadfile", "module", "os", "package", "print", "require", "setfenv"}
-- Only what every release from Redis 6.2 on has.
read_globals = {
  "KEYS", "ARGV",
  redis = {fields = {"call", "pcall", "error_reply", "status_reply", "sha1hex", "setresp", "set_repl", "REPL_ALL"}},
}
-- The guard also runs as part of function libraries, and hashes keys.
files["router/script/guard"] = {read_globals = {"bit", "struct", redis = {other_fields = true}}}
max_line_length = 120
