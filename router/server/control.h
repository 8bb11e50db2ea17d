#pragma once

#include <memory>

#include "reshard/driver.h"
#include "route/context.h"
#include "server/local_shards.h"
#include "shard/lookouts.h"

namespace treering::server {

/// The ring as the accepting thread holds it: its store or its fleet, its driver, and the way from those to the
/// workers.
class Control final : private reshard::Host {
 public:
  /// Opens the store, and starts the shards of --local. Throws std::runtime_error with the cause and the fix.
  Control(net::Loop& loop, route::Shared& shared);

  /// Calls `joined` when the router is in its fleet, or must start without it, and has looked at its shards.
  void join(std::function<void()> joined);
  void start();
  void stop(std::function<void()> done);

  net::Loop& loop() const { return loop_; }
  reshard::Driver& driver() { return driver_; }
  /// Null for a lone router.
  fleet::Fleet* fleet() const { return fleet_.get(); }
  const topology::Record& record() const { return follower_.record(); }
  const shard::Pools& pools() const { return follower_.pools(); }
  const shard::Layout& layout() const { return follower_.pools().layout(); }
  const std::shared_ptr<reshard::Pass>& pass() const { return follower_.pass(); }
  const shard::Settings& shard_settings() const { return settings_; }

  /// As the driver's, but starts a child for a shard that has no address.
  Task<reshard::Driver::Accepted> change(reshard::Proposal proposal);
  std::vector<std::string> warnings() const;

 private:
  topology::Record first_record();
  void learn(topology::Record record);
  Detached share_sentinels(std::function<void()> tried);
  void keep_copy();
  void retire();

  Task<> adopt(shard::Layout layout, std::shared_ptr<reshard::Pass> pass) override;
  Task<> finish_earlier_requests(bool any_key) override;
  std::vector<std::string> script_loads() const override;

  net::Loop& loop_;
  route::Shared& shared_;
  LocalShards local_;
  const std::unique_ptr<topology::Store> store_;
  topology::Record stored_;  ///< in a fleet, without the configured addresses
  const topology::Record first_;
  const shard::Settings settings_;
  const std::unique_ptr<fleet::Fleet> fleet_;
  reshard::Follower follower_;
  reshard::Driver driver_;
  shard::Lookouts lookouts_;
  net::Timer retire_;
  net::Timer copy_;
  Running running_;
  net::Event pause_;
  bool changing_ = false;
};

}  // namespace treering::server
