#pragma once

#include <map>

#include "base/running.h"
#include "base/task.h"
#include "shard/pools.h"

namespace treering::shard {

/// Has a probe watch each shard of the ring, and follows the sentinels of those that have some, whether the ring had
/// them from the start or not. It runs on the accepting thread.
class Lookouts {
 public:
  Lookouts(net::Loop& loop, const Settings& settings) : loop_(loop), settings_(settings) {}

  /// Calls `done` when each shard has been looked at once.
  void start(const Layout& layout, std::function<void()> done);
  /// For each later layout, before the workers have it.
  void follow(const Layout& layout);
  void stop(std::function<void()> done);

 private:
  struct Post;

  void follow(const Layout& layout, const Latch& first_round);
  Detached watch(std::shared_ptr<Post> post, Latch first_round);
  Detached ask_sentinels(std::shared_ptr<Post> post, config::Shard configured, Latch first_round);

  net::Loop& loop_;
  const Settings& settings_;
  Running running_;
  bool started_ = false;
  std::map<const Shard*, std::shared_ptr<Post>> posts_;
};

}  // namespace treering::shard
