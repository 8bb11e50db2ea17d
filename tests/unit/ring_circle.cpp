#include <doctest/doctest.h>

#include <map>
#include <random>
#include <stdexcept>
#include <utility>

#include "ring/circle.h"

using treering::ring::Circle;

namespace {

/// Deals the positions out to seven members, and compares the circle with a sorted map on and around every point.
void check_against_plain_search(const std::vector<uint64_t>& positions, std::mt19937_64& random) {
  Circle::Builder builder(positions.size());
  std::map<uint64_t, uint32_t> plain;
  std::vector<uint64_t> probes{0, UINT64_MAX};
  for (size_t i = 0; i < positions.size(); ++i) {
    const auto member = static_cast<uint32_t>(i % 7);
    builder.add(member, {&positions[i], 1});
    plain.emplace(positions[i], member);
    probes.insert(probes.end(), {positions[i] - 1, positions[i], positions[i] + 1, random()});
  }
  const Circle circle = std::move(builder).finish();
  size_t wrong = 0;
  for (const uint64_t probe : probes) {
    const auto next = plain.lower_bound(probe);
    if (circle.owner_at(probe) != (next == plain.end() ? plain.begin() : next)->second) ++wrong;
  }
  CHECK(wrong == 0);
}

}  // namespace

TEST_CASE("ring: an indexed lookup equals a plain search") {
  std::mt19937_64 random(1);
  for (const size_t count : {1, 2, 3, 4, 5, 17, 1000, 20'000}) {
    CAPTURE(count);
    std::vector<uint64_t> positions(count);
    for (uint64_t& position : positions) position = random();
    check_against_plain_search(positions, random);
  }
}

TEST_CASE("ring: points that crowd, repeat or lie at the circle's ends are all found") {
  std::mt19937_64 random(2);
  for (const uint64_t start : {uint64_t{0}, uint64_t{1} << 63, UINT64_MAX - 500, UINT64_MAX - 999}) {
    CAPTURE(start);
    std::vector<uint64_t> positions(800);
    for (uint64_t& position : positions) position = start + random() % 1000;
    check_against_plain_search(positions, random);
  }
  check_against_plain_search({5, UINT64_MAX, 0, UINT64_MAX, 0}, random);
}

TEST_CASE("ring: a share is the length of the arcs that end at a member's points") {
  constexpr uint64_t eighth = uint64_t{1} << 61;
  Circle::Builder builder(3);
  builder.add(0, std::vector{eighth});
  builder.add(2, std::vector{2 * eighth, 6 * eighth});
  CHECK(std::move(builder).finish().shares(3) == std::vector{0.375, 0.0, 0.625});
}

TEST_CASE("ring: a circle without points is refused") {
  CHECK_THROWS_AS(Circle::Builder(0).finish(), std::invalid_argument);
}
