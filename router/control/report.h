#pragma once

#include <nlohmann/json.hpp>
#include <string>

#include "resp/writer.h"

namespace treering::control {

/// The answer to a RING verb. Its strings may hold any bytes.
using Report = nlohmann::ordered_json;

/// Objects become maps, and fractions and truth values become strings.
std::string as_resp(const Report& report, resp::Protocol protocol);
/// One bulk string. The value of each field named "key" is escaped, since JSON cannot carry every byte.
std::string as_json(Report report);

}  // namespace treering::control
