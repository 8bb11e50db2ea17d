#pragma once

#include "base/task.h"
#include "shard/pools.h"

namespace treering::hot {

/// One worker's share of the memory that a shard may spend on copies, and whether the shard is fit to serve them.
/// The budget is small beside `maxmemory` and ignores how full the shard is, since a cache is always full.
class CopyBudget : public std::enable_shared_from_this<CopyBudget> {
 public:
  /// `pool` is one of `pools`. The router's `threads` divide its share evenly.
  CopyBudget(const shard::Pools& pools, shard::Pool& pool, unsigned threads)
      : pools_(pools.hold()), pool_(pool), threads_(threads) {}

  shard::Pool& pool() const { return pool_; }
  bool is_usable() const { return pool_.shard().is_prompt() && pool_.loop().now() >= avoid_until_; }
  /// After a failure or a slow reply.
  void avoid();

  /// Asks the shard for its limit, if that was not done lately.
  void refresh();
  bool is_known() const;
  bool reserve(size_t bytes);
  void release(size_t bytes) { used_ -= bytes; }

 private:
  static Detached ask_limit(std::shared_ptr<CopyBudget> self);

  const shard::Pools::Hold pools_;
  shard::Pool& pool_;
  const unsigned threads_;
  size_t limit_ = 0;
  size_t used_ = 0;
  bool asking_ = false;
  std::optional<net::Time> known_at_;
  net::Time avoid_until_{};
};

}  // namespace treering::hot
