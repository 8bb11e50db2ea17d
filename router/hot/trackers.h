#pragma once

#include <map>
#include <memory>

#include "hot/versions.h"
#include "shard/pool.h"

namespace treering::hot {

/// One worker's connections with CLIENT TRACKING on. When a key that was read on one changes, whoever wrote it, its
/// version is raised. When one is lost, every key's is.
class Trackers {
 public:
  explicit Trackers(Versions& versions);
  ~Trackers();

  /// Null for a while after the shard has refused to track.
  shard::Lane* lane(shard::Pool& pool, unsigned db);
  /// Reports a request on such a lane that was never sent.
  void failed(shard::Pool& pool, unsigned db, std::string_view why);
  void forget_departed_shards();

 private:
  class Tracker;
  Versions& versions_;
  std::map<std::pair<shard::Pool*, unsigned>, std::unique_ptr<Tracker>> trackers_;
};

}  // namespace treering::hot
