#include "config_support.h"

namespace treering::config::test {
namespace {

Outcome with(const std::string& lines, const Environment& environment = {}) {
  return run_file(lines, {"--local", "1", "--listen", "unix:/a"}, environment);
}

/// The configuration that the output of --check gives.
Config printed(const std::string& lines) {
  return with(run_file(lines, {"--local", "1", "--check"}).out).config();
}

TEST_CASE("config: default_db is any database but the reserved one") {
  CHECK(with("").config().default_db == 0);
  CHECK(printed("default_db = 3").default_db == 3);
  CHECK(with("reserved_db = 9", {{"TREERING_DEFAULT_DB", "15"}}).config().default_db == 15);
  with("default_db = 15").refused("f:1: default_db is 15, which is reserved_db");
  with("default_db = -1").refused("f:1: default_db must be a whole number from 0");
}

TEST_CASE("config: socket_mode is octal, and a decimal number is refused") {
  CHECK(!with("").config().socket_mode);
  for (const std::string mode : {"'0660'", "'660'", "0o660", "0o6_60", "'0o660'"}) {
    CHECK(with("socket_mode = " + mode).config().socket_mode == 0660);
  }
  CHECK(printed("socket_mode = 0o600").socket_mode == 0600);
  CHECK(with("", {{"TREERING_SOCKET_MODE", "777"}}).config().socket_mode == 0777);
  for (const std::string mode : {"660", "432", "0x1b0", "true"}) {
    with("socket_mode = " + mode).refused("f:1: socket_mode must be octal digits in double quotes, such as \"0660\"");
  }
  for (const std::string mode : {"'0680'", "'4660'", "'432'", "'rw-rw----'", "''", "'-660'", "['0660']", "0o1777"}) {
    with("socket_mode = " + mode).refused("f:1: socket_mode must be permissions in octal");
  }
  CHECK(with("socket_mode = 0o1777").err.ends_with("not 0o1777\n"));
  CHECK(with("socket_mode = 0660").err.find("\"0660\" in double quotes") != std::string::npos);
}

TEST_CASE("config: socket_mode with no Unix socket gets a warning") {
  CHECK(with("socket_mode = '660'").err.empty());
  CHECK(run_file("socket_mode = '660'", {"--local", "1"}).err.starts_with("f:1: warning: socket_mode has no effect"));
}

TEST_CASE("config: the clients' memory is a size or automatic, and their time to log in has a limit") {
  CHECK(printed("").limits.memory == 0);
  CHECK(printed("").limits.auth_timeout.count() == 10'000);
  const Limits limits = printed("[limits]\nmemory = '1.5gb'\nauth_timeout = '250ms'").limits;
  CHECK(limits.memory == size_t{1536} << 20);
  CHECK(limits.auth_timeout.count() == 250);
  CHECK(with("[limits]\nmemory = '1gb'", {{"TREERING_LIMITS_MEMORY", " Auto "}}).config().limits.memory == 0);
  CHECK(with("", {{"TREERING_LIMITS_AUTH_TIMEOUT", "2s"}}).config().limits.auth_timeout.count() == 2000);
  for (const std::string size : {"0", "'50%'", "'1kb'", "'off'"}) {
    with("[limits]\nmemory = " + size).refused("f:2: memory must be \"auto\" or a size from \"1mb\"");
  }
  with("[limits]\nauth_timeout = 10").refused("f:2: auth_timeout must be a time");
}

}  // namespace
}  // namespace treering::config::test
