#include "config_support.h"

namespace treering::config::test {
namespace {

std::string many_shards(int count, const std::string& weight) {
  std::string file;
  for (int i = 1; i <= count; ++i) {
    file += shard("s" + std::to_string(i), "h:" + std::to_string(i)) + "weight = " + weight + "\n";
  }
  return file;
}

TEST_CASE("config: under ketama a shard without a name has twemproxy's") {
  const Config config =
      run({"--shard", "Host:6379", "--shard", "host:11211", "--shard", "unix:/r.sock", "--shard", "[::1]:1"},
          {{"TREERING_RING_PLACEMENT", "ketama"}})
          .config();
  CHECK(config.shards.at(0).name == "Host:6379");
  CHECK(config.shards.at(1).name == "host");
  CHECK(config.shards.at(2).name == "/r.sock:");
  CHECK(config.shards.at(3).name == "::1:1");
  CHECK(run({"--shard", "host:11211"}).config().shards.at(0).name == "host:11211");
}

TEST_CASE("config: two shards share neither a name nor an address, however it is spelled") {
  run_file(shard("a", "h:1") + shard("a", "h:2")).refused("f:4: duplicate shard name \"a\", first at f:1; give");
  const std::map<std::string, std::string> twins{{"h:1", "H:1"},
                                                 {"localhost:1", "127.0.0.1:1"},
                                                 {"[::ffff:10.0.0.1]:1", "10.0.0.1:1"},
                                                 {"[::1]:1", "[0:0::1]:1"},
                                                 {"unix:/a/b", "unix:/a//./b"}};
  for (const auto& [one, other] : twins) {
    run_file(shard("a", one) + shard("b", other)).refused("f:4: duplicate shard address");
  }
}

TEST_CASE("config: the router is not its own shard") {
  run({"--shard", "localhost:7379"})
      .refused("--shard: shard address localhost:7379 is where the router itself listens");
  run({"--listen", "0.0.0.0:1", "--shard", "127.0.0.2:1"}).refused("--shard: shard address");
  run({"--listen", "[::]:1", "--shard", "[::1]:1"}).refused("--shard: shard address");
  run({"--listen", "unix:/a", "--shard", "unix:/a"}).refused("--shard: shard address");
  const Outcome apart = run({"--listen", "0.0.0.0:6379", "--shard", "10.0.0.1:6379"}, {{"TREERING_PASSWORD", "x"}});
  CHECK(apart.config().shards.size() == 1);
}

TEST_CASE("config: only a listener may leave its port to the system") {
  CHECK(run({"--listen", "h:0", "--listen", "h:0", "--local", "1"}).config().listen.size() == 2);
  run({"--listen", "h:1", "--listen", "h:1", "--local", "1"}).refused("--listen: duplicate listen address");
  run({"--shard", "h:0"}).refused("--shard: address must be a server with a port from 1");
}

TEST_CASE("config: a shard's name is one word") {
  for (const char* name : {"", "a b", "a\\tb", "a\\n", "\\u007f", "\\u0000", "a\\u0085", "a\\u00a0b", "\\u200ba"}) {
    run_file(shard(name, "h:1")).refused("f:2: name must be one word");
  }
  run({"--shard", "unix:/a b"}).refused("--shard: the default name \"unix:/a b\" has a space");
}

TEST_CASE("config: a bad weight is refused at its line") {
  for (const char* weight : {"0", "-1", "0.0", "1e-9", "4097", "nan", "inf", "-inf", "1e999", "'nan'", "'1,5'", "''",
                             "99999999999999999999", "0xffffffffffffffffff", "true", "[1]", "2024-01-01"}) {
    CAPTURE(weight);
    run_file(many_shards(1, weight)).refused("f:4: weight must be a number from 0.001 to 4096, not ");
  }
}

TEST_CASE("config: the ring's limits hold exactly") {
  CHECK(run_file(many_shards(1024, "4.0")).config().shards.size() == 1024);
  CHECK(run_file(many_shards(1000, "4.096")).config().shards.size() == 1000);
  CHECK(run_file(many_shards(10, "409.6")).config().shards.size() == 10);
  run_file(many_shards(1025, "1")).refused("f:4097: there are more than 1024 shards");
  run_file(many_shards(2, "2048.5")).refused("f:5: the weights add up to more than 4096");
}

TEST_CASE("config: modula takes twemproxy's hashes and names, and whole weights") {
  const std::string ring = "[ring]\nplacement = 'modula'\nhash = 'crc32'\n";
  const Outcome checked = run_file(ring + "[[shard]]\naddress = 'h:11211'", {"--check"});
  CHECK(checked.err.empty());
  const Config config = run_file(checked.out).config();
  CHECK(config.ring == ring::Rules{ring::Placement::modula, ring::KeyHash::crc32});
  CHECK(config.shards.at(0).name == "h");
  CHECK(run_file(ring + many_shards(8, "1000")).config().shards.size() == 8);
  run_file(ring + many_shards(1, "1.5"))
      .refused("f:4: shard \"s1\" has weight 1.5; under modula placement a weight is a whole");
}

}  // namespace
}  // namespace treering::config::test
