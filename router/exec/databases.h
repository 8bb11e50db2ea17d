#pragma once

#include "session/request.h"
#include "shard/batch.h"

namespace treering::exec {

/// Knows which databases the shards have.
class Databases {
 public:
  /// SELECT's reply, with nothing changed.
  Task<shard::Answer> check_select(const Request& request);

 private:
  unsigned highest_ = 0;  ///< that a shard is known to have
};

}  // namespace treering::exec
