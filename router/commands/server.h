#pragma once

#include "session/request.h"

namespace treering::commands {

/// CONFIG GET. One shard's settings stand for all. Its passwords and the reserved database are left out.
Task<std::string> get_config(const Request& request);

/// All the data is saved only as of the shard that saved longest ago.
Task<std::string> last_save(const Request& request);

}  // namespace treering::commands
