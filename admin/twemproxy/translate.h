#pragma once

#include <string>
#include <vector>

#include "twemproxy/pool.h"

namespace treering::admin::twemproxy {

struct Translation {
  std::string toml;
  std::vector<std::string> warnings;  ///< one line for each thing that the router does differently
};

/// A configuration that puts every key on the server where the pool does. Throws config::Error if there is none.
Translation translate(const Pool& pool);

}  // namespace treering::admin::twemproxy
