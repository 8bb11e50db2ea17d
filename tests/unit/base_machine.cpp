#include <doctest/doctest.h>

#include <fstream>
#include <map>
#include <string>

#include "base/machine.h"
#include "base/text.h"

namespace treering {
namespace {

size_t limit_with(const std::string& groups, std::map<std::string, std::string> files) {
  const std::filesystem::path root = std::filesystem::temp_directory_path() / ("treering-" + random_hex(16));
  files["../../../proc/self/cgroup"] = groups;
  for (const auto& [name, text] : files) {
    const std::filesystem::path path = (root / "sys/fs/cgroup" / name).lexically_normal();
    std::filesystem::create_directories(path.parent_path());
    std::ofstream(path) << text << '\n';
  }
  const size_t limit = cgroup_memory_limit(root);
  std::filesystem::remove_all(root);
  return limit;
}

TEST_CASE("machine: the limit is the least of a control group and those above it") {
  CHECK(limit_with("0::/", {{"memory.max", "max"}}) == SIZE_MAX);
  CHECK(limit_with("0::/", {{"memory.max", "5000"}}) == 5000);
  CHECK(limit_with("0::/a/b", {{"a/b/memory.max", "max"}, {"a/memory.max", "7000"}, {"c/memory.max", "1"}}) == 7000);
  CHECK(limit_with("0::/a/b:c", {{"a/b:c/memory.max", "6000"}, {"a/memory.max", "7000"}}) == 6000);
}

TEST_CASE("machine: version 1 counts too, also where a container's own group is mounted as the top one") {
  const std::string groups = "5:cpu,cpuacct:/other\n4:memory:/docker/a\n0::/";
  CHECK(limit_with(groups, {{"memory/docker/a/memory.limit_in_bytes", "3000"},
                            {"memory/other/memory.limit_in_bytes", "1"},
                            {"memory/memory.limit_in_bytes", "9223372036854771712"}}) == 3000);
  CHECK(limit_with(groups, {{"memory/memory.limit_in_bytes", "4000"}}) == 4000);
  CHECK(limit_with(groups, {}) == SIZE_MAX);
}

}  // namespace
}  // namespace treering
