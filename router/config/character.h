#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace treering::config {

/// The first character of the text that cannot be seen or told from a space, named for a message: "a tab",
/// "a no-break space (U+00A0)".
std::optional<std::string> name_invisible(std::string_view text);

}  // namespace treering::config
