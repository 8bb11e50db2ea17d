#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string>

namespace treering::shard {

/// Where a router stands among those that serve its ring. All its threads share it.
struct Standing {
  /// Every worker routes by this epoch or a later one, and has finished what it began under an earlier one. Shards
  /// whose mark is higher are not used.
  std::atomic<uint64_t> epoch = 0;
  std::atomic<uint64_t> highest_mark = 0;
  std::atomic<size_t> routers = 1;

  /// For a shard that has no mark of its own: asks etcd whether this router is up to date. `done` runs on any thread,
  /// with why the shard must not be used, or with nothing.
  std::function<void(std::string shard, std::function<void(const std::string&)> done)> confirm;

  bool is_behind() const { return highest_mark > epoch; }
};

}  // namespace treering::shard
