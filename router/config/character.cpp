#include "config/character.h"

#include <fmt/core.h>

#include "base/text.h"

namespace treering::config {

std::optional<std::string> name_invisible(std::string_view text) {
  while (!text.empty()) {
    const std::optional<Character> character = first_character(text);
    text.remove_prefix(character ? character->size : 1);
    if (!character || is_visible(character->code)) continue;
    const uint32_t code = character->code;
    if (code == '\t') return "a tab";
    const bool is_no_break = code == 0xa0 || code == 0x2007 || code == 0x202f;
    return fmt::format("{} (U+{:04X})", is_no_break ? "a no-break space" : "an invisible character", code);
  }
  return std::nullopt;
}

}  // namespace treering::config
