#include <doctest/doctest.h>

#include "base/latch.h"
#include "base/running.h"

namespace treering {
namespace {

TEST_CASE("latch: its action runs once, when the last copy goes") {
  int runs = 0;
  Latch first([&runs] { ++runs; });
  Latch second = first;
  first.reset();
  CHECK(runs == 0);
  second = Latch();
  CHECK(runs == 1);
  CHECK(!second);
}

TEST_CASE("running: a stop is done when the last guard goes, or at once if there is none") {
  int stops = 0;
  Running running;
  Running::Guard guard = running.enter();
  running.stop([&stops] { ++stops; });
  CHECK(stops == 0);
  guard.reset();
  CHECK(stops == 1);
  Running().stop([&stops] { ++stops; });
  CHECK(stops == 2);
}

}  // namespace
}  // namespace treering
