#include <doctest/doctest.h>

#include <algorithm>
#include <stdexcept>

#include "topology/codec.h"
#include "topology/topology.h"

namespace treering::topology {
namespace {

Record reweighting_record(ring::Placement placement) {
  Record record{.ring_id = "ring", .epoch = 3, .state = State::moving};
  record.rules.placement = placement;
  record.rules.hash = ring::KeyHash::md5;
  for (const std::string name : {"a", "b", "c", "d"})
    record.shards.push_back({name, net::Address::parse(name + ":6379"), static_cast<double>(name[0] - 'a' + 1)});
  record.change.emplace().target = record.shards;
  record.change->target[1].weight = 7;
  return record;
}

TEST_CASE("a stored record with any byte changed is refused") {
  const std::string good = encode(reweighting_record(ring::Placement::native));
  CHECK(decode(good).change->target[1].weight == 7);
  for (size_t at = 0; at < good.size(); ++at) {
    std::string bad = good;
    bad[at] ^= 1;
    CAPTURE(at);
    CHECK_THROWS_AS(decode(bad), std::runtime_error);
  }
}

TEST_CASE("in every pass, keys go from a source to a destination that is scanned later") {
  struct Step {
    ring::Placement placement;
    unsigned from, to;
  };
  using enum ring::Placement;
  for (const Step step : {Step{native, 0, 1},
                          {native, 1, 0},
                          {ketama, 0, 1},
                          {ketama, 1, 2},
                          {ketama, 2, 1},
                          {ketama, 1, 0},
                          {modula, 0, 1},
                          {modula, 1, 2},
                          {modula, 2, 1},
                          {modula, 1, 0}}) {
    Record record = reweighting_record(step.placement);
    record.change->from_stage = step.from;
    record.change->to_stage = step.to;
    const Topology topology(record);
    const std::vector<uint32_t> order = topology.scan_order();
    int moving = 0;
    for (int n = 0; n < 2000; ++n) {
      const Path path = topology.path("key:" + std::to_string(n));
      if (!path.moves()) continue;
      ++moving;
      REQUIRE(topology.is_source(path.from));
      REQUIRE(topology.is_destination(path.to));
      REQUIRE(std::find(order.begin(), order.end(), path.from) < std::find(order.begin(), order.end(), path.to));
    }
    CHECK(moving > 0);
  }
}

}  // namespace
}  // namespace treering::topology
