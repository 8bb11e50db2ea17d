#include "config/value.h"

#include <fmt/core.h>

#include "base/text.h"

namespace treering::config {

Error::Error(std::string_view origin, std::string_view message)
    : std::runtime_error(one_line(fmt::format("{}: {}", origin, message))) {}

void Value::must_be(std::string_view expected) const {
  std::string found = kind == Kind::bare ? text : shown(text);
  if (kind == Kind::list) found = items.empty() ? "an empty list" : "a list";
  if (kind == Kind::table) found = "a table";
  throw Error(origin, fmt::format("{} must be {}, not {}", key, expected, found));
}

std::string shown(std::string_view text) {
  constexpr size_t longest = 120;
  return fmt::format("\"{}\"", readable(text, longest));
}

}  // namespace treering::config
