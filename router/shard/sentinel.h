#pragma once

#include <list>

#include "base/task.h"
#include "shard/pool.h"

namespace treering::shard {

/// Asks a shard's sentinels where its primary is, several times a second, and moves the shard there when that changes.
class SentinelWatch {
 public:
  SentinelWatch(net::Loop& loop, Settings settings, const config::Shard& configured, std::shared_ptr<Shard> shard);

  /// Ends after `stop`. `first_round` is kept until the first round has ended, whatever its result.
  Task<> run(Latch first_round);
  void stop();

 private:
  Task<> ask();

  net::Loop& loop_;
  Settings settings_;
  const std::shared_ptr<const Guarded<config::Backend>> shards_backend_;
  const std::shared_ptr<Guarded<config::Backend>> own_backend_;
  const std::string primary_;
  const std::shared_ptr<Shard> shard_;
  std::list<Pool> sentinels_;
  net::Event pause_;
  net::Time answered_at_;
  int64_t config_epoch_ = -1;
  bool stopping_ = false;
};

}  // namespace treering::shard
