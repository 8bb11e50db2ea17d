#include <doctest/doctest.h>
#include <fmt/core.h>

#include "shard/sightings.h"
#include "sim/ring.h"

namespace treering::shard {
namespace {

struct Sighting {
  static std::string client(std::string_view id, unsigned db, std::string_view last) {
    return fmt::format("id=9 name=treering:test:{} db={} cmd={} user=default\n", id, db, last);
  }
  static Detached look(Sighting& self) { self.found = co_await find_probing_routers(self.world.loop(), self.pools); }

  /// Given the CLIENT LIST of each of two shards.
  bool is_seen(const std::string& on_a, const std::string& on_b) {
    ring[0].answer("CLIENT LIST", resp::bulk(on_a));
    ring[1].answer("CLIENT LIST", resp::bulk(on_b));
    found = {"not looked"};
    look(*this);
    world.settle();
    REQUIRE(!found.contains("not looked"));
    return found.contains("r");
  }

  sim::World world;
  sim::Ring ring{world, 2};
  Pools pools = ring.pools();
  std::set<std::string> found;
};

TEST_CASE_FIXTURE(Sighting, "sightings: a probe is seen on one shard, also if that is full") {
  CHECK(is_seen("", client("r", 15, "srem")));
  CHECK(is_seen(client("r", 15, "set"), ""));
  CHECK(!is_seen(client("other", 15, "srem"), ""));
}

TEST_CASE_FIXTURE(Sighting, "sightings: a client's command or a copy is not taken for a probe") {
  CHECK(!is_seen(client("r", 0, "srem"), client("r", 0, "srem")));
  CHECK(!is_seen(client("r", 15, "get"), client("r", 15, "restore")));
  CHECK(!is_seen(client("r", 15, "hmget"), client("r", 15, "hmget")));
  CHECK(!is_seen(client("r", 15, "type"), client("r", 15, "select")));
}

}  // namespace
}  // namespace treering::shard
