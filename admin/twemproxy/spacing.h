#pragma once

#include <string>
#include <string_view>

namespace treering::admin::twemproxy {

/// Throws config::Error for the first tab that indents a line, or character that passes for a space where YAML needs
/// one. These derail a parser far from where they stand, so this is the better cause for a file that was refused.
void blame_spacing(std::string_view text, const std::string& path);

}  // namespace treering::admin::twemproxy
