#pragma once

#include <cstddef>
#include <filesystem>

namespace treering {

/// The most memory that this process can have: the least of the machine's, its control groups' and its own limits.
size_t memory_allowed();
/// The least limit of the process's control groups and those above them, version 1 or 2, or SIZE_MAX.
/// `root` is where /proc and /sys are.
size_t cgroup_memory_limit(const std::filesystem::path& root);

}  // namespace treering
