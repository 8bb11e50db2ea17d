#pragma once

#include <string_view>

namespace treering {

/// Matches bytes against a pattern of Redis's kind: `*`, `?`, `[a-z]`, `[^a]` and backslash escapes.
bool glob_matches(std::string_view pattern, std::string_view text);

}  // namespace treering
