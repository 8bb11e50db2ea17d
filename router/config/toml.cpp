#include "config/toml.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <map>
#include <sstream>
#include <toml/parser.hpp>
#include <vector>

#include "config/toml_guard.h"

namespace treering::config {
namespace {

/// The value's source. The public `location()` counts lines from the top of the file on every call.
const toml::detail::region* region_of(const toml::value& value) {
  return dynamic_cast<const toml::detail::region*>(toml::detail::get_region(value));
}

std::string bare_text(const toml::value& value) {
  // toml11 clamps a number that overflows, so only its source says what was written.
  if (value.is_integer() && value.as_integer() != INT64_MAX && value.as_integer() != INT64_MIN) {
    return std::to_string(value.as_integer());
  }
  std::string text = toml::detail::get_region(value)->str();
  std::erase(text, '_');
  return text;
}

class Converter {
 public:
  Converter(std::string_view text, std::string_view path) : path_(path) {
    for (size_t at = 0; at < text.size(); ++at) {
      if (text[at] == '\n') line_ends_.push_back(at);
    }
  }

  // NOLINTNEXTLINE(misc-no-recursion): guard_toml bounds the depth.
  Value convert(const toml::value& value, const std::string& key) const {
    Value out{.key = key, .origin = fmt::format("{}:{}", path_, line(value))};
    if (value.is_table()) {
      std::map<std::pair<size_t, std::string>, const toml::value*> by_line;
      for (const auto& [name, item] : value.as_table()) by_line[{line(item), name}] = &item;
      for (const auto& [where, item] : by_line) out.items.push_back(convert(*item, where.second));
    } else if (value.is_array()) {
      out.kind = Value::Kind::list;
      for (const toml::value& item : value.as_array()) {
        const bool is_filler = &item == value.as_array().data() && item.is_integer();
        if (!is_filler) out.items.push_back(convert(item, key));
      }
    } else if (value.is_string()) {
      out.kind = Value::Kind::quoted;
      out.text = value.as_string().str;
    } else {
      out.kind = Value::Kind::bare;
      out.text = bare_text(value);
      out.is_octal = toml::detail::get_region(value)->str().starts_with("0o");
    }
    return out;
  }

 private:
  size_t line(const toml::value& value) const {
    const toml::detail::region* region = region_of(value);
    const size_t offset = region == nullptr ? 0 : region->first() - region->begin();
    return 1 + (std::ranges::lower_bound(line_ends_, offset) - line_ends_.begin());
  }

  std::string_view path_;
  std::vector<size_t> line_ends_;
};

/// The last line that toml11's report quotes, as " 12 | text". The error's own location is often the table's start.
size_t line_of(const toml::exception& error) {
  size_t line = error.location().line();
  std::istringstream report(error.what());
  for (std::string row; std::getline(report, row);) {
    row.erase(0, row.find_first_not_of(' '));
    size_t number = 0;
    const auto [end, failure] = std::from_chars(row.data(), row.data() + row.size(), number);
    if (failure == std::errc{} && std::string_view(end).starts_with(" |")) line = number;
  }
  return line;
}

/// toml11's own report spans many lines and quotes the file, which can hold secrets.
std::string explain(std::string_view report) {
  const std::string_view title = report.substr(0, report.find('\n'));
  if (title.find("insert") != std::string_view::npos || title.find("already") != std::string_view::npos) {
    const size_t open = title.find("(\"");
    const size_t close = title.rfind("\")");
    const bool named = open < close && close != std::string_view::npos;
    return fmt::format("{} is set twice; keep one",
                       named ? shown(title.substr(open + 2, close - open - 2)) : "this name");
  }
  constexpr std::array<std::pair<std::string_view, std::string_view>, 9> causes{{
      {"missing value", "a setting has no value; write one after the =, on the same line"},
      {"key-value separator", "a setting has no = after its name; write NAME = VALUE, and start a comment with #"},
      {"array separator", "a list is malformed; put its text in double quotes, commas between items and ] at its end"},
      {"inline_table", "an inline table is malformed; write { NAME = VALUE, NAME = VALUE } on one line"},
      {"table_key", "a section header is malformed; write [NAME] or [[NAME]] on a line of its own"},
      {"_string", "a string has an invalid escape or a control character; write a backslash as \\\\"},
      {"codepoint", "a string has an invalid Unicode escape; correct it"},
      {"leading zero", "a number has a leading zero; remove it, or for permissions write \"0660\" in double quotes"},
      {"key", "the line does not start with a name; write NAME = VALUE, and start a comment with #"},
  }};
  for (const auto& [sign, cause] : causes) {
    if (title.find(sign) != std::string_view::npos) return std::string(cause);
  }
  return "the value is not valid TOML; put text, addresses and times in double quotes, and write decimals as 1.5";
}

}  // namespace

Value parse_toml(std::string_view text, const std::string& path) {
  std::istringstream guarded(guard_toml(text, path));
  try {
    return Converter(guarded.view(), path).convert(toml::parse(guarded, "file"), "");
  } catch (const toml::exception& error) {
    throw Error(fmt::format("{}:{}", path, line_of(error)), explain(error.what()));
  }
}

}  // namespace treering::config
