#include "config/secure.h"
#include "config_support.h"

namespace treering::config::test {
namespace {

constexpr const char* common_login = "[backend]\nusername = 'all'\npassword = 'hunter0'\n";

TEST_CASE("config: a shard's own login replaces the whole of the common one") {
  const Backend backend = run_file(common_login + shard("a", "h:1") + "username = 'ann'\npassword = 'hunter1'\n" +
                                   shard("b", "h:2") + "password = 'hunter2'\n" + shard("c", "h:3"))
                              .config()
                              .backend;
  CHECK(backend.login_for("a") == Login{"ann", "hunter1"});
  CHECK(backend.login_for("b") == Login{"", "hunter2"});
  CHECK(backend.login_for("c") == Login{"all", "hunter0"});
}

TEST_CASE("config: a login follows a shard's default name") {
  const std::string shards =
      "[[shard]]\naddress = 'h:11211'\npassword = 'one'\n[[shard]]\nsentinels = 's:1'\nprimary = 'p'\npassword = 'two'";
  CHECK(run_file(shards).config().backend.login_for("h:11211").password == "one");
  CHECK(run_file(shards).config().backend.login_for("p").password == "two");
  CHECK(run_file("[ring]\nplacement = 'ketama'\n" + shards).config().backend.login_for("h").password == "one");
  CHECK(run_file(shards, {"--shard", "p=other:1"}).config().backend.logins.empty());
}

TEST_CASE("config: passwords of shards and sentinels come from files too") {
  const std::string path = std::filesystem::temp_directory_path() / ("treering-" + random_hex(16));
  std::ofstream(path) << "hunter2\r\n";
  const std::string file = shard("a", "h:1") + "password_file = '" + path + "'\n";
  const Outcome read = run_file(
      file, {}, {{"TREERING_BACKEND_SENTINEL_USERNAME", "sam"}, {"TREERING_BACKEND_SENTINEL_PASSWORD_FILE", path}});
  const Outcome both = run_file(file + "password = 'x'");
  std::filesystem::remove(path);
  CHECK(read.config().backend.login_for("a") == Login{"", "hunter2"});
  CHECK(read.config().backend.sentinel_username == "sam");
  CHECK(read.config().backend.sentinel_password == "hunter2");
  both.refused("f:5: both password_file and password are set; keep one");
}

TEST_CASE("config: a username needs a password beside it") {
  run_file(common_login + shard("a", "h:1") + "username = 'ann'").refused("f:4: the shard has a username but no pass");
  run_file("[backend]\nsentinel_username = 'sam'", {"--local", "1"})
      .refused("f:2: [backend] has a sentinel_username but no sentinel_password");
}

TEST_CASE("config: a shard's password is never shown") {
  const std::string checked =
      run_file(shard("a", "h:1") + "username = 'ann'\npassword = 'hunter2'\n" + shard("b", "h:2"), {"--check"}).out;
  CHECK(checked.ends_with(
      "username = \"ann\"\n# password is set\n\n[[shard]]\nname = \"b\"\naddress = \"h:2\"\nweight = 1\n"));
  for (const char* line : {"password = 424242", "password = ['424242']", "password = x424242", "pasword = '424242'"}) {
    const Outcome outcome = run_file(shard("a", "h:1") + line);
    outcome.refused("f:4: ");
    CHECK(outcome.err.find("424242") == std::string::npos);
  }
}

TEST_CASE("config: a reload takes a shard's new login, with no restart") {
  std::vector<std::string> needs_restart;
  const Config config =
      reloaded(run_file(shard("a", "h:1") + "password = 'old'").config(),
               run_file(shard("a", "h:1") + "username = 'ann'\npassword = 'new'").config(), needs_restart);
  CHECK(config.backend.login_for("a") == Login{"ann", "new"});
  CHECK(needs_restart.empty());
}

TEST_CASE("config: advice on a stray password says whose each password is") {
  for (const char* file : {"[ring]\npassword = 'x'", "[tls]\npassword_file = 'x'", "backend_password = 'x'",
                           "shard_password = 'x'", "redis_auth = 'x'", "[[shard]]\nauth = 'x'"}) {
    CAPTURE(file);
    CHECK(run_file(file).err.find("in [[shard]] for that shard, in [backend] for all shards") != std::string::npos);
  }
  CHECK(run_file("[[shard]]\npasswd = 'x'").err.ends_with("in [[shard]]; did you mean \"password\"?\n"));
  CHECK(run_file("[[shard]]\nsentinel_password = 'x'").err.ends_with("it belongs in [backend]\n"));
  CHECK(run_file("username = 'x'").err.ends_with("it belongs in [[shard]], or in [backend], or in [fleet]\n"));
}

}  // namespace
}  // namespace treering::config::test
