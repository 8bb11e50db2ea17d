#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace treering::resp {

/// The words of an inline command, with quotes and escapes as Redis reads them. Nothing if a quote is not closed, or is
/// closed in the middle of a word.
std::optional<std::vector<std::string>> split_inline(std::string_view line);

}  // namespace treering::resp
