#include "config/secure.h"
#include "config_support.h"

namespace treering::config::test {
namespace {

const std::string fleet_section = "[fleet]\netcd = \"http://127.0.0.1:2379\"\n";

}  // namespace

TEST_CASE("a fleet needs no shards, and its settings come from the file, the environment and the flags") {
  const std::string file =
      "state_dir = \"/s\"\n" + fleet_section + "name = \"a\"\nlease = \"5s\"\nfence_after = \"1500ms\"\n";
  const Config config = run_file(file).config();
  CHECK(config.shards.empty());
  CHECK(config.state_dir == "/s");
  CHECK(config.fleet.lease.count() == 5000);
  CHECK(config.fleet.fence_after.count() == 1500);

  const Environment environment{{"TREERING_FLEET_ETCD", "HTTP://A:1/, http://[::1]:2"}, {"TREERING_FLEET_NAME", "b"}};
  const Fleet from_variables = run_file(file, {}, environment).config().fleet;
  CHECK(from_variables.etcd == std::vector<std::string>{"http://a:1", "http://[::1]:2"});
  CHECK(from_variables.name == "b");

  const Fleet from_flags =
      run({"--fleet-etcd", "https://x:1", "--fleet-etcd", "https://y:1", "--fleet-name", "c"}, environment)
          .config()
          .fleet;
  CHECK(from_flags.etcd == std::vector<std::string>{"https://x:1", "https://y:1"});
  CHECK(from_flags.name == "c");
}

TEST_CASE("the ring counts as set only if one of its settings was given, and --check keeps that") {
  for (const std::string ring : {"", "[ring]\n", "[ring]\nplacement = \"native\"\n", "[ring]\ncolocate = []\n"}) {
    CAPTURE(ring);
    const bool given = ring.find('=') != std::string::npos;
    CHECK(run_file(fleet_section + ring).config().ring_is_set == given);
    CHECK(run_file(run_file(fleet_section + ring, {"--check"}).out).config().ring_is_set == given);
  }
  CHECK(run_file(fleet_section, {}, {{"TREERING_RING_HASH_TAG", ""}}).config().ring_is_set);
}

TEST_CASE("--check prints a fleet without its password, and nothing of one for a lone router") {
  const std::string out = run_file(fleet_section + "username = \"u\"\npassword = \"hush\"\n", {"--check"}).out;
  CHECK(out.find(
            "[fleet]\netcd = [\"http://127.0.0.1:2379\"]\nname = \"default\"\nusername = \"u\"\n# password is set\n") !=
        std::string::npos);
  CHECK(out.find("hush") == std::string::npos);
  CHECK(run({"--check", "--shard", "a:1"}).out.find("fleet") == std::string::npos);
}

TEST_CASE("a bad fleet is refused with the place and the cause") {
  for (const std::string url : {"", "a:1", "ftp://a:1", "http://a", "http://a:0", "http://:1", "http://a:1/v3",
                                "http://a b:1", "http://unix:/a", "http://a:1#b"}) {
    CAPTURE(url);
    run_file("[fleet]\netcd = [\"" + url + "\"]\n").refused("f:2: etcd must be a list of URLs with a port");
  }
  run_file("[fleet]\netcd = []\n").refused("f:2: etcd must be at least one URL");
  run_file("[fleet]\netcd = [\"http://a:1\", \"http://A:1/\"]\n").refused("f:2: duplicate etcd URL");
  run_file("[fleet]\netcd = [\"http://a:1\", \"https://b:1\"]\n").refused("f:2: etcd has both http and https");
  run_file("[fleet]\n" + shard("a", "a:1")).refused("f:1: [fleet] has no etcd");
  run({"--fleet-name", "a", "--shard", "a:1"}).refused("--fleet-name: [fleet] has no etcd");
  run_file(fleet_section + "name = \"a/b\"\n").refused("f:3: name must be 1 to 64 letters");
  run_file(fleet_section + "lease = \"1500ms\"\n").refused("f:3: lease must be whole seconds");
  run_file(fleet_section + "username = \"u\"\n").refused("f:2: [fleet] needs both username and password");
  run_file(fleet_section + "ca_file = \"/none\"\n").refused("f:3: [fleet] has certificates but no TLS");
  run_file(fleet_section, {"--local", "2"}).refused("f:2: the shards of --local end with this router");
  run_file("[fleet]\netcd = \"https://a:1\"\nca_file = \"/none\"\n").refused("f:3: cannot use ca_file /none");
  run_file("[fleet]\netcd = \"https://a:1\"\ncert_file = \"/none\"\n").refused("f:3: TLS needs both");
}

TEST_CASE("a password in a URL of etcd is refused, and not shown") {
  const Outcome outcome = run({}, {{"TREERING_FLEET_ETCD", "http://u:hush,hush@a:1"}});
  outcome.refused("TREERING_FLEET_ETCD: a URL of etcd cannot hold a user");
  CHECK(outcome.err.find("hush") == std::string::npos);
}

TEST_CASE("a reload takes a fleet's credentials, unless they are for another etcd, and names the rest") {
  const Config running = run_file(fleet_section).config();
  const std::string login = "username = \"u\"\npassword = \"p\"\n";
  std::vector<std::string> needs_restart;
  const Fleet fleet =
      reloaded(running, run_file(fleet_section + login + "name = \"b\"\nlease = \"9s\"\n").config(), needs_restart)
          .fleet;
  CHECK(fleet.password == "p");
  CHECK(fleet.name == "default");
  CHECK(needs_restart == std::vector<std::string>{"fleet.name", "fleet.lease"});

  needs_restart.clear();
  const Config elsewhere = run_file("[fleet]\netcd = \"http://b:1\"\n" + login).config();
  CHECK(reloaded(running, elsewhere, needs_restart).fleet.password.empty());
  CHECK(needs_restart == std::vector<std::string>{"fleet.etcd", "fleet.username", "fleet.password"});
}

}  // namespace treering::config::test
