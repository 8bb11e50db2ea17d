#include "twemproxy/spacing.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/character.h"
#include "config/value.h"

namespace treering::admin::twemproxy {
namespace {

/// What comes before a password or a server. Those can hold any character, and another one would be another password,
/// or a name that places keys elsewhere.
constexpr auto before_exact_text = std::to_array<std::string_view>({"redis_auth: ", "servers: [", "- "});

/// The line less its comment and its exact text, with each tab as the space that it counts for there.
std::string layout_of(std::string_view line) {
  std::string text = " " + std::string(line);
  std::ranges::replace(text, '\t', ' ');
  text.erase(std::min(text.find(" #"), text.size()));
  for (const std::string_view start : before_exact_text) {
    const size_t at = text.find(start);
    if (at == std::string::npos) continue;
    const size_t closer = text.find_last_of("\"']");
    const bool is_enclosed = text.find_first_of("\"'[", at) <= at + start.size() && closer != std::string::npos;
    text.erase(at, is_enclosed ? closer - at : std::string::npos);
  }
  return text;
}

}  // namespace

void blame_spacing(std::string_view text, const std::string& path) {
  for (size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    const std::string origin = fmt::format("{}:{}", path, number);
    if (line.substr(0, line.find_first_not_of(" \t")).find('\t') != std::string_view::npos) {
      throw config::Error(origin, "the line is indented with a tab, which YAML does not allow; indent it with spaces");
    }
    if (const auto name = config::name_invisible(layout_of(line))) {
      throw config::Error(origin, fmt::format("the line has {}, which YAML does not take for a space; replace it with "
                                              "a plain space, or delete it",
                                              *name));
    }
  }
}

}  // namespace treering::admin::twemproxy
