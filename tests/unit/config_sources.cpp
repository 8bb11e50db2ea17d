#include <sched.h>

#include "config_support.h"

namespace treering::config::test {
namespace {

using namespace std::chrono_literals;

constexpr const char* every_setting = R"(
listen = ["[::1]:0", "unix:/run/a b.sock"]
threads = 3
timeout = "1.5s"
reserved_db = 9
cross_shard = "split"
log_level = "warn"
[ring]
placement = "ketama"
hash = "murmur"
hash_tag = '"\'
colocate = ["rq:", "tab\t#[é"]
[[shard]]
name = "a"
address = "redis-0.local:7001"
weight = 0.123456789012
[[shard]]
address = "10.0.0.2:7002"
)";

void check_every_setting(const Config& config) {
  REQUIRE(config.listen.size() == 2);
  CHECK(config.listen[0].address == net::Address{.host = "::1"});
  CHECK(config.listen[1].address.path == "/run/a b.sock");
  CHECK(config.threads == 3);
  CHECK(config.timeout.count() == 1500);
  CHECK(config.reserved_db == 9);
  CHECK(config.cross_shard == CrossShard::split);
  CHECK(config.log_level == log::Level::warn);
  CHECK(config.ring == ring::Rules{ring::Placement::ketama, ring::KeyHash::murmur, "\"\\", {"rq:", "tab\t#[é"}});
  REQUIRE(config.shards.size() == 2);
  CHECK(config.shards[0].name == "a");
  CHECK(config.shards[0].address == net::Address{"redis-0.local", 7001});
  CHECK(config.shards[0].weight == 0.123456789012);
  CHECK(config.shards[1].name == "10.0.0.2:7002");
  CHECK(config.shards[1].weight == 1);
}

TEST_CASE("config: the defaults are the documented ones") {
  const Config config = run({"--local", "4"}).config();
  REQUIRE(config.listen.size() == 1);
  CHECK(config.listen[0].address.text() == "127.0.0.1:7379");
  CHECK(config.local == 4);
  CHECK(config.threads == 1);
  CHECK(config.timeout.count() == 5000);
  CHECK(config.reserved_db == 15);
  CHECK(config.cross_shard == CrossShard::atomic);
  CHECK(config.log_level == log::Level::info);
  CHECK(config.ring == ring::Rules{ring::Placement::native, ring::KeyHash::fnv1a_64, "{}", {}});
}

TEST_CASE("config: every setting is read from the file, and again from what --check prints") {
  check_every_setting(run_file(every_setting).config());
  const Outcome checked = run_file(every_setting, {"--check"});
  CHECK(!checked.startup.config);
  CHECK(checked.startup.exit_status == 0);
  check_every_setting(run_file(checked.out).config());
  CHECK(run_file(run({"--shard", "h:1", "--check"}).out).config().shards.at(0).name == "h:1");
}

TEST_CASE("config: a flag beats the environment, which beats the file") {
  const std::string file =
      "threads = 2\ntimeout = '2s'\nreserved_db = 2\nlisten = ['h:1', 'h:2']\n" + shard("f", "f:1");
  const Environment environment{{"TREERING_THREADS", "3"}, {"TREERING_TIMEOUT", "3s"}, {"TREERING_SHARDS", "e=e:1"}};
  const Config config = run_file(file, {"--threads", "4", "--listen", "h:3"}, environment).config();
  CHECK(config.threads == 4);
  CHECK(config.timeout.count() == 3000);
  CHECK(config.reserved_db == 2);
  CHECK(config.listen.size() == 1);
  CHECK(config.shards.size() == 1);
  CHECK(config.shards.at(0).name == "e");
  CHECK(run_file(file, {"--shard", "x=x:1"}, environment).config().shards.at(0).name == "x");
  CHECK(run_file(file, {"--local", "2"}, environment).config().shards.empty());
  CHECK(run_file(file, {}, {{"TREERING_CONFIG", "/no/such/file"}}).config().threads == 2);
}

TEST_CASE("config: variables name sections, and hold lists with commas or spaces") {
  const Config config = run({}, {{"TREERING_SHARDS", "a=h:1, h:2\nunix:/x=y"},
                                 {"TREERING_LISTEN", "h:3 h:4"},
                                 {"TREERING_RING_COLOCATE", "rq:,bull:"},
                                 {"TREERING_RING_HASH_TAG", ""},
                                 {"TREERING_THREADS", ""}})
                            .config();
  REQUIRE(config.shards.size() == 3);
  CHECK(config.shards[0].name == "a");
  CHECK(config.shards[1].name == "h:2");
  CHECK(config.shards[2].address.path == "/x=y");
  CHECK(config.listen.at(1).address.port == 4);
  CHECK(config.listen.at(1).origin == "TREERING_LISTEN");
  CHECK(config.ring.colocate == std::vector<std::string>{"rq:", "bull:"});
  CHECK(config.ring.hash_tag.empty());
  CHECK(config.threads == 1);
}

TEST_CASE("config: Kubernetes service links pass, but a password is never ignored") {
  CHECK(run({"--local", "1"}, {{"TREERING_PORT", "tcp://10.0.0.1:7379"}}).config().local == 1);
  CHECK(run({"--local", "1"}, {{"TREERING_PASSWORD", "hunter2"}}).config().password == "hunter2");
  run({"--local", "1"}, {{"TREERING_PASSWORD_FILE", "/no/such/file"}})
      .refused("TREERING_PASSWORD_FILE: cannot read password_file");
}

TEST_CASE("config: a bad value names its variable or flag") {
  run({"--local", "1"}, {{"TREERING_TIMEOUT", "5"}}).refused("TREERING_TIMEOUT: timeout must be a time");
  run({"--local", "1"}, {{"TREERING_RING_COLOCATE", "\xff"}}).refused("TREERING_RING_COLOCATE: colocate must be UTF-8");
  run({"--local", "1", "--log-level", "a\nb"}).refused("--log-level: log_level must be \"debug\"");
  run({"--local", "0"}).refused("--local: the number of shards must be a whole number from 1 to 1024");
  run({"--shard", "=h:1"}).refused("--shard: name must be one word");
}

TEST_CASE("config: wrong usage has status 2") {
  const std::vector<std::vector<const char*>> usages{{},
                                                     {"--nope"},
                                                     {"--local"},
                                                     {"--local", "--check"},
                                                     {"--local", "1", "extra"},
                                                     {"--local", "1", "--local", "2"},
                                                     {"--local", "1", "--shard", "h:1"}};
  for (const auto& flags : usages) run(flags).refused("treering: ", 2);
}

TEST_CASE("config: --help and --version answer and succeed") {
  CHECK(run({"--version"}).out == "treering " TREERING_VERSION "\n");
  const Outcome help = run({"--help"});
  CHECK(help.out.find("--shard [NAME=]HOST:PORT") != std::string::npos);
  CHECK(help.startup.exit_status == 0);
  CHECK(!help.startup.config);
}

TEST_CASE("config: automatic threads follow the CPU affinity mask") {
  cpu_set_t before{};
  REQUIRE(sched_getaffinity(0, sizeof before, &before) == 0);
  cpu_set_t one{};
  CPU_SET(sched_getcpu(), &one);
  REQUIRE(sched_setaffinity(0, sizeof one, &one) == 0);
  const Outcome pinned = run({"--local", "1", "--threads", "auto"});
  REQUIRE(sched_setaffinity(0, sizeof before, &before) == 0);
  CHECK(pinned.config().threads == 1);
  CHECK(run({"--local", "1", "--threads", "auto"}).config().threads == std::min(CPU_COUNT(&before), 256));
}

TEST_CASE("config: each unit of time has its size") {
  const auto timeout = [](const char* text) { return run({"--local", "1", "--timeout", text}).config().timeout; };
  CHECK((timeout("250ms") == 250ms));
  CHECK((timeout("0.1 s") == 100ms));
  CHECK((timeout("2m") == 2min));
  CHECK((timeout("24h") == 24h));
}

TEST_CASE("config: each of twemproxy's hash names selects that hash") {
  using enum ring::KeyHash;
  const std::map<std::string, ring::KeyHash> hashes{{"fnv1a_64", fnv1a_64},
                                                    {"fnv1_64", fnv1_64},
                                                    {"fnv1a_32", fnv1a_32},
                                                    {"fnv1_32", fnv1_32},
                                                    {"one_at_a_time", one_at_a_time},
                                                    {"md5", md5},
                                                    {"crc16", crc16},
                                                    {"crc32", crc32},
                                                    {"crc32a", crc32a},
                                                    {"murmur", murmur},
                                                    {"jenkins", jenkins},
                                                    {"hsieh", hsieh}};
  for (const auto& [name, hash] : hashes) {
    const Outcome outcome = run_file("[ring]\nplacement = 'ketama'\nhash = '" + name + "'", {"--local", "1"});
    CHECK(outcome.config().ring.hash == hash);
    CHECK(outcome.err.starts_with("f:3: warning: ") == (name == "crc32"));
  }
}

}  // namespace
}  // namespace treering::config::test
