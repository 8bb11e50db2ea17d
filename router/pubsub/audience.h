#pragma once

#include <array>
#include <atomic>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/text.h"
#include "pubsub/topic.h"
#include "shard/shard.h"

namespace treering::pubsub {

class Line;

/// How many of this router's clients listen to each channel and pattern. A shard sees only the workers, so it cannot
/// count them. It also knows where the workers are subscribed. Safe for threads.
class Audience {
 public:
  void join(Topic kind, const std::string& name);
  void leave(Topic kind, const std::string& name);

  size_t listeners(Topic kind, std::string_view name) const;
  /// Listeners by pattern are included.
  size_t receivers(Topic kind, std::string_view channel) const;
  std::vector<std::string> names(Topic kind) const;
  size_t count(Topic kind) const;

  /// A line that clients depend on, with the run id of the server that it is subscribed on, if any.
  void note_line(const shard::Shard& shard, const Line& line, std::optional<std::string> run_id);
  void forget_line(const shard::Shard& shard, const Line& line);
  bool has_lines() const { return has_lines_.load(std::memory_order_acquire); }
  /// Whether what this server of a shard publishes reaches every client.
  bool is_heard(const shard::Shard& shard, std::string_view run_id) const;

  /// How many commands that subscribe or unsubscribe are under way, or have only just ended; see `Hub::Arrival`.
  std::atomic<size_t> arrivals = 0;

 private:
  using Counts = std::unordered_map<std::string, size_t, TextHash, std::equal_to<>>;
  const Counts& counts(Topic kind) const { return counts_[static_cast<size_t>(kind)]; }

  mutable std::mutex mutex_;
  std::array<Counts, 3> counts_;
  std::map<const shard::Shard*, std::map<const Line*, std::optional<std::string>>> lines_;
  std::atomic<bool> has_lines_ = false;
};

}  // namespace treering::pubsub
