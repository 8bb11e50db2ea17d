#pragma once

#include "config/config.h"
#include "exec/databases.h"
#include "exec/replica_wait.h"
#include "lock/locks.h"
#include "observe/monitor.h"
#include "pubsub/publisher.h"
#include "script/scripts.h"

namespace treering::txn {

/// What the commands inside a transaction need, as they would outside one.
struct Services {
  const config::CrossShard& cross_shard;  ///< the setting
  const config::Limits& limits;
  lock::Locks& locks;
  exec::Databases& databases;
  exec::ReplicaWait& replica_wait;
  script::Scripts& scripts;
  const pubsub::Publisher& publisher;
  const observe::Monitors& monitors;
  Flow run_in_router;  ///< the handler of a command that the router answers
};

}  // namespace treering::txn
