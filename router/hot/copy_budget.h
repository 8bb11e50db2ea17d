#pragma once

#include "base/task.h"
#include "hot/parts.h"

namespace treering::hot {

/// One worker's share of the memory that a shard may spend on copies, and whether the shard is fit to serve them.
/// The budget is small beside `maxmemory` and ignores how full the shard is, since a cache is always full.
class CopyBudget : public std::enable_shared_from_this<CopyBudget> {
 public:
  CopyBudget(const Parts& parts, shard::Pool& pool) : parts_(parts), pools_(parts.pools.hold()), pool_(pool) {}

  shard::Pool& pool() const { return pool_; }
  bool is_usable() const { return pool_.shard().is_prompt() && parts_.loop.now() >= avoid_until_; }
  /// After a failure or a slow reply.
  void avoid();

  /// Asks the shard for its limit, if that was not done lately.
  void refresh();
  bool is_known() const;
  bool reserve(size_t bytes);
  void release(size_t bytes) { used_ -= bytes; }

 private:
  static Detached ask_limit(std::shared_ptr<CopyBudget> self);

  const Parts& parts_;
  const std::shared_ptr<void> pools_;
  shard::Pool& pool_;
  size_t limit_ = 0;
  size_t used_ = 0;
  bool asking_ = false;
  std::optional<net::Time> known_at_;
  net::Time avoid_until_{};
};

}  // namespace treering::hot
