#include "base/machine.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "base/text.h"

namespace treering {
namespace {

/// A container often has its own group mounted as the top one, under a path that names the host's groups. So a level
/// that is missing is passed over.
size_t least_limit(const std::filesystem::path& mount, std::filesystem::path group, const char* file) {
  size_t least = SIZE_MAX;
  for (group = group.relative_path();; group = group.parent_path()) {
    if (size_t limit = 0; std::ifstream(mount / group / file) >> limit) least = std::min(least, limit);
    if (group.empty()) return least;
  }
}

}  // namespace

size_t cgroup_memory_limit(const std::filesystem::path& root) {
  const std::filesystem::path mounts = root / "sys/fs/cgroup";
  size_t least = SIZE_MAX;
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string id, controllers, group;
       std::getline(groups, id, ':') && std::getline(groups, controllers, ':') && std::getline(groups, group);) {
    if (controllers.empty()) {
      least = std::min(least, least_limit(mounts, group, "memory.max"));
    } else if (std::ranges::count(split(controllers, ","), "memory") > 0) {
      least = std::min(least, least_limit(mounts / "memory", group, "memory.limit_in_bytes"));
    }
  }
  return least;
}

size_t memory_allowed() {
  size_t least =
      std::min(cgroup_memory_limit("/"), static_cast<size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)));
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    if (rlimit limit{}; getrlimit(resource, &limit) == 0) least = std::min<size_t>(least, limit.rlim_cur);
  }
  return least;
}

}  // namespace treering
