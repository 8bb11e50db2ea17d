#include "config_support.h"

namespace treering::config::test {
namespace {

Outcome with_hot(const std::string& lines, const Environment& environment = {}) {
  return run_file("[hot]\n" + lines, {"--local", "1"}, environment);
}

TEST_CASE("config: each unit of size is a power of 1,024") {
  const std::map<std::string, size_t> sizes{{"0", 0},
                                            {"1_000", 1000},
                                            {"'17'", 17},
                                            {"'17b'", 17},
                                            {"'2kb'", 2048},
                                            {"' 2 KiB '", 2048},
                                            {"'1.5MB'", 1'572'864},
                                            {"'1mib'", 1'048'576},
                                            {"'0.5gib'", 536'870'912},
                                            {"'1024gb'", 1'099'511'627'776}};
  for (const auto& [text, bytes] : sizes) CHECK(with_hot("memory = " + text).config().hot.memory == bytes);
}

TEST_CASE("config: a size that is unclear or out of range is refused") {
  for (const std::string text :
       {"-1", "1.5", "'1.5b'", "''", "'mb'", "'1m'", "'1tb'", "'1,5mb'", "'1025gb'", "'nankb'", "inf", "true", "[1]"}) {
    with_hot("memory = " + text).refused("f:2: memory must be a size from 0 to \"1024gb\"");
  }
  for (const std::string text : {"0", "33554433", "'0.0001kb'"}) {
    with_hot("max_value = " + text).refused("f:2: max_value must be a size from 1 to \"32mb\"");
  }
}

TEST_CASE("config: a switch takes the usual words and no others") {
  for (const std::string text : {"true", "'Yes'", "' ON '", "1"}) {
    CHECK(with_hot("enabled = " + text).config().hot.enabled);
  }
  for (const std::string text : {"false", "'no'", "'Off'", "0"}) {
    CHECK(!with_hot("enabled = " + text).config().hot.enabled);
  }
  for (const std::string text : {"2", "''", "'maybe'", "[true]"}) {
    with_hot("enabled = " + text).refused("f:2: enabled must be true or false");
  }
  CHECK(!with_hot("enabled = true", {{"TREERING_HOT_ENABLED", "FALSE"}}).config().hot.enabled);
}

TEST_CASE("config: the hot settings load back from what --check prints") {
  const std::string file =
      "[hot]\nenabled = false\nthreshold = 3\nfanout = 4\nlease = '250ms'\nmax_value = 1025\nmemory = '1536kb'";
  const Hot hot = run_file(run_file(file, {"--local", "1", "--check"}).out, {"--local", "1"}).config().hot;
  CHECK(!hot.enabled);
  CHECK(hot.threshold == 3);
  CHECK(hot.fanout == 4);
  CHECK(hot.lease.count() == 250);
  CHECK(hot.max_value == 1025);
  CHECK(hot.memory == 1'572'864);
}

}  // namespace
}  // namespace treering::config::test
