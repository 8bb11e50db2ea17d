#include <doctest/doctest.h>

#include <stdexcept>

#include "ring_samples.h"

namespace treering::ring {
namespace {

const Rules modula{.placement = Placement::modula};

TEST_CASE("modula: slots go by name, shorter first, and the hash's remainder picks one") {
  const Ring ring(modula, std::vector<Member>{{"s10", 1}, {"s9", 3}, {"s2", 2}});
  const std::vector<uint32_t> slots{2, 2, 1, 1, 1, 0};
  for (uint32_t hash = 0; hash < 12; ++hash) CHECK(ring.owner_at(hash) == slots[hash % 6]);
  CHECK(ring.owner_at(UINT32_MAX) == slots[3]);
  CHECK(ring.owner("123456789") == slots[0x23c6cdfc % 6]);
  CHECK(ring.shares() == std::vector{1.0 / 6, 0.5, 2.0 / 6});
}

TEST_CASE("modula: positions at even steps meet each pair of old and new owners as keys do") {
  constexpr uint64_t steps = 1 << 16;
  // With totals that have no common factor, every pair of slots is equally likely.
  for (const size_t count : {1, 2, 3, 4, 7, 15}) {
    const Ring before(modula, samples::numbered(count));
    const Ring after(modula, samples::numbered(count + 1));
    std::vector<double> met(count * (count + 1));
    for (uint64_t i = 0; i < steps; ++i) {
      const uint64_t position = i * (UINT64_MAX / steps);
      met[before.owner_at(position) * (count + 1) + after.owner_at(position)] += 1.0 / steps;
    }
    for (const double part : met) CHECK(part * static_cast<double>(met.size()) == doctest::Approx(1).epsilon(0.15));
  }
}

TEST_CASE("modula: each weight is a whole number within the limit, whatever their sum") {
  CHECK(Ring(modula, samples::numbered(4, {4096})).shares().front() == 0.25);
  CHECK_THROWS_AS(Ring(modula, samples::numbered(2, {1.5})), std::invalid_argument);
  CHECK_THROWS_AS(Ring(modula, samples::numbered(2, {4097})), std::invalid_argument);
}

}  // namespace
}  // namespace treering::ring
