#pragma once

#include "txn/services.h"
#include "txn/watch.h"

namespace treering::txn {

/// Whether EXEC must lock keys on several shards, by the ring as it is now.
bool spans_shards(const Request& exec);

/// EXEC's reply. Each command of `exec.queued` is planned as it would be alone, and each shard that they need gets its
/// share between one MULTI and EXEC. The router answers its own commands afterwards. `watch` is null for none.
Task<std::string> execute(const Request& exec, Watch* watch, const Services& services);

/// The reply to one command whose keys are apart, which runs as a transaction of its own.
Task<std::string> execute_alone(const Request& request, const Services& services);

}  // namespace treering::txn
