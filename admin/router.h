#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "connection.h"

namespace treering::admin {

using Json = nlohmann::ordered_json;

/// A running router, reached through its RING commands.
class Router {
 public:
  explicit Router(const Endpoint& endpoint);

  /// The answer to a RING verb. Throws std::runtime_error if the router refuses, or is no router.
  Json ask(std::vector<std::string> words, std::chrono::seconds timeout = std::chrono::seconds(120));

 private:
  Connection connection_;
};

}  // namespace treering::admin
