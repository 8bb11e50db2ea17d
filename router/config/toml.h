#pragma once

#include <string>
#include <string_view>

#include "config/value.h"

namespace treering::config {

/// TOML text with LF line ends as a table of values, whose origins are "path:line". Throws Error.
Value parse_toml(std::string_view text, const std::string& path);

}  // namespace treering::config
