#include "config/read.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <optional>
#include <system_error>

#include "base/text.h"
#include "config/print.h"
#include "config/text_file.h"

namespace treering::config {
namespace {

constexpr std::string_view white_space = " \t\r\n";

std::string_view trimmed(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(white_space), text.size()));
  return text.substr(0, text.find_last_not_of(white_space) + 1);
}

std::optional<double> to_number(std::string_view text) {
  text = trimmed(text);
  if (text.starts_with('+')) text.remove_prefix(1);
  double number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc{} || end != text.data() + text.size() || !std::isfinite(number)) return std::nullopt;
  return number;
}

}  // namespace

std::string read_text(const Value& value) {
  if (value.kind != Value::Kind::quoted && value.kind != Value::Kind::plain) value.must_be("text in double quotes");
  if (!is_utf8(value.text)) value.must_be("UTF-8 text");
  return value.text;
}

std::string read_path(const Value& value) {
  if (read_text(value).empty() || value.text.find('\0') != std::string::npos) value.must_be("a path");
  return value.text;
}

std::string read_secret(const Value& value) {
  constexpr size_t longest = 4096;
  const bool is_text = value.kind == Value::Kind::quoted || value.kind == Value::Kind::plain;
  if (is_text && !value.text.empty() && value.text.size() <= longest) return value.text;
  throw Error(value.origin, fmt::format("{} must be text in double quotes, of 1 to {} bytes; for none, leave it out",
                                        value.key, longest));
}

std::string read_secret_file(const Value& value) {
  if (access(read_path(value).c_str(), R_OK) != 0) {
    const std::string why = std::generic_category().message(errno);
    throw Error(value.origin, fmt::format("cannot read {} {}: {}", value.key, shown(value.text), why));
  }
  std::string text = read_text_file(value.text);
  while (text.ends_with('\n')) text.pop_back();
  if (text.empty() || text.find('\n') != std::string::npos) value.must_be("a file that holds the password on one line");
  return read_secret({Value::Kind::plain, value.key, value.origin, text});
}

unsigned read_count(const Value& value, unsigned least, unsigned most, std::string_view alternative) {
  const auto number = to_number(value.text);
  if (!number || *number < least || *number > most || *number != std::floor(*number)) {
    value.must_be(fmt::format("a whole number from {} to {}{}{}", least, most, alternative.empty() ? "" : " or ",
                              alternative.empty() ? "" : shown(alternative)));
  }
  return static_cast<unsigned>(*number);
}

double read_number(const Value& value, double least, double most) {
  const auto number = to_number(value.text);
  if (!number || *number < least || *number > most) value.must_be(fmt::format("a number from {} to {}", least, most));
  return *number;
}

std::chrono::milliseconds read_duration(const Value& value) {
  constexpr std::array<std::pair<std::string_view, double>, 4> units{
      {{"ms", 1}, {"s", 1000}, {"m", 60'000}, {"h", 3'600'000}}};
  constexpr double day = 86'400'000;
  const std::string text = lower(trimmed(value.text));
  for (const auto& [unit, scale] : units) {
    if (!text.ends_with(unit)) continue;
    const double span = to_number(text.substr(0, text.size() - unit.size())).value_or(0) * scale;
    if (span >= 1 && span <= day) return std::chrono::milliseconds(std::llround(span));
  }
  value.must_be(R"(a time from "1ms" to "24h" with its unit (ms, s, m or h))");
}

size_t read_size(const Value& value, size_t least, size_t most, std::string_view alternative) {
  constexpr std::array<std::pair<std::string_view, double>, 8> units{{{"kb", 1 << 10},
                                                                      {"mb", 1 << 20},
                                                                      {"gb", 1 << 30},
                                                                      {"kib", 1 << 10},
                                                                      {"mib", 1 << 20},
                                                                      {"gib", 1 << 30},
                                                                      {"b", 1},
                                                                      {"", 1}}};
  const std::string text = lower(trimmed(value.text));
  for (const auto& [unit, scale] : units) {
    if (!text.ends_with(unit)) continue;
    const double bytes = to_number(text.substr(0, text.size() - unit.size())).value_or(-1) * scale;
    const bool whole = scale > 1 || bytes == std::floor(bytes);
    if (whole && bytes >= static_cast<double>(least) && bytes <= static_cast<double>(most))
      return static_cast<size_t>(bytes);
  }
  value.must_be(fmt::format("{}a size from {} to {}, in bytes or with kb, mb or gb",
                            alternative.empty() ? "" : shown(alternative) + " or ", print_size(least),
                            print_size(most)));
}

unsigned read_mode(const Value& value) {
  // To TOML a bare 660 is decimal, and to whoever wrote it perhaps not.
  if (value.kind == Value::Kind::bare && !value.is_octal)
    value.must_be(R"(octal digits in double quotes, such as "0660")");
  std::string_view digits = trimmed(value.text);
  if (digits.starts_with("0o")) digits.remove_prefix(2);
  unsigned mode = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), mode, value.is_octal ? 10 : 8);
  // No mode that a YAML file has turned into decimal on its way to a variable passes: 0660 arrives as 432.
  if (error == std::errc{} && end == digits.end() && mode >= 0600 && mode <= 0777) return mode;
  Value written = value;
  if (value.is_octal && error == std::errc{}) written.text = fmt::format("0o{:o}", mode);
  written.must_be(R"(permissions in octal from "0600" to "0777", such as "0660")");
}

bool is_auto(const Value& value) {
  return same_word(trimmed(value.text), "auto");
}

bool read_flag(const Value& value) {
  const std::string text = lower(trimmed(value.text));
  if (text == "true" || text == "yes" || text == "on" || text == "1") return true;
  if (text == "false" || text == "no" || text == "off" || text == "0") return false;
  value.must_be("true or false");
}

net::Address read_address(const Value& value) {
  try {
    return net::Address::parse(trimmed(read_text(value)));
  } catch (const std::invalid_argument& error) {
    throw Error(value.origin, error.what());
  }
}

size_t read_choice(const Value& value, std::span<const std::string_view> words) {
  const auto found = std::ranges::find(words, lower(trimmed(value.text)));
  if (found == words.end()) {
    value.must_be(fmt::format(R"("{}" or "{}")", fmt::join(words.first(words.size() - 1), R"(", ")"), words.back()));
  }
  return found - words.begin();
}

std::vector<Value> read_list(const Value& value) {
  if (value.kind == Value::Kind::list) return value.items;
  if (value.kind != Value::Kind::plain) return {value};
  constexpr std::string_view separators = ", \t\r\n";
  std::vector<Value> items;
  for (size_t at = value.text.find_first_not_of(separators); at != std::string::npos;) {
    const size_t end = value.text.find_first_of(separators, at);
    items.push_back({value.kind, value.key, value.origin, value.text.substr(at, end - at)});
    at = value.text.find_first_not_of(separators, end);
  }
  return items;
}

}  // namespace treering::config
