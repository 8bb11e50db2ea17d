#include <doctest/doctest.h>

#include <algorithm>
#include <random>

#include "hot/sketch.h"

using treering::hot::Sketch;

TEST_CASE("the sketch finds a key with a hundredth of the reads, and overcounts none") {
  Sketch sketch;
  std::mt19937_64 dice(1);
  const uint64_t frequent = dice();
  uint32_t count = 0;
  uint32_t most_for_others = 0;
  for (int round = 0; round < 1000; ++round) {
    for (int other = 0; other < 99; ++other) most_for_others = std::max(most_for_others, sketch.add(dice()));
    count = sketch.add(frequent);
  }
  CHECK(count <= 1000);
  CHECK(count >= 900);
  CHECK(most_for_others == 1);
  CHECK(sketch.total() == 100'000);
}

TEST_CASE("the more frequent of two keys comes to hold their slot in the sketch") {
  Sketch sketch;
  const uint64_t first = uint64_t{1} << 32;
  const uint64_t second = uint64_t{2} << 32;
  for (int i = 0; i < 10; ++i) sketch.add(first);
  for (int i = 0; i < 10; ++i) CHECK(sketch.add(second) == 0);
  CHECK(sketch.add(second) == 1);
}

TEST_CASE("the sketch's counts fade, and a forgotten key starts again") {
  Sketch sketch;
  for (int i = 0; i < 40; ++i) sketch.add(5);
  sketch.fade(2);
  CHECK(sketch.total() == 10);
  CHECK(sketch.add(5) == 11);
  sketch.forget(5);
  CHECK(sketch.add(5) == 1);
}
