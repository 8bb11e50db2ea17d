#pragma once

#include <array>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/text.h"
#include "route/session.h"

namespace treering::route {

/// How many of this router's clients listen to each channel and pattern. A shard sees only the workers, so it cannot
/// count them. Safe for threads.
class Audience {
 public:
  void join(Topic kind, const std::string& name);
  void leave(Topic kind, const std::string& name);

  size_t listeners(Topic kind, std::string_view name) const;
  /// Listeners by pattern are included.
  size_t receivers(Topic kind, std::string_view channel) const;
  std::vector<std::string> names(Topic kind) const;
  size_t count(Topic kind) const;

 private:
  using Counts = std::unordered_map<std::string, size_t, TextHash, std::equal_to<>>;
  const Counts& counts(Topic kind) const { return counts_[static_cast<size_t>(kind)]; }

  mutable std::mutex mutex_;
  std::array<Counts, 3> counts_;
};

}  // namespace treering::route
