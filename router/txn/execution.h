#pragma once

#include "config/config.h"
#include "exec/databases.h"
#include "exec/replica_wait.h"
#include "observe/monitor.h"
#include "pubsub/publisher.h"
#include "script/scripts.h"
#include "txn/watch.h"

namespace treering::txn {

/// What the commands inside a transaction need, as they would outside one.
struct Services {
  const config::CrossShard& cross_shard;  ///< the setting
  exec::Databases& databases;
  exec::ReplicaWait& replica_wait;
  script::Scripts& scripts;
  const pubsub::Publisher& publisher;
  const observe::Monitors& monitors;
  Flow run_in_router;  ///< the handler of a command that the router answers
};

/// EXEC's reply. Each command of `exec.queued` is planned as it would be alone, and each shard that they need gets its
/// share between one MULTI and EXEC. The router answers its own commands afterwards. `watch` is null for none.
Task<std::string> execute(const Request& exec, Watch* watch, const Services& services);

}  // namespace treering::txn
