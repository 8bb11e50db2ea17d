#include "base/text.h"

#include <charconv>
#include <random>

namespace treering {
namespace {

constexpr std::string_view hex_digits = "0123456789abcdef";

bool is_control(char c) {
  return static_cast<unsigned char>(c) < 0x20 || c == 0x7f;
}

void append_escape(std::string& out, char c) {
  constexpr std::string_view named = "\n\r\t\a\b\"\\";
  constexpr std::string_view names = "nrtab\"\\";
  out += '\\';
  if (const size_t at = named.find(c); at != std::string_view::npos) {
    out += names[at];
    return;
  }
  const auto byte = static_cast<unsigned char>(c);
  out += {'x', hex_digits[byte >> 4], hex_digits[byte & 15]};
}

template <typename Needs>
std::string escape_where(std::string_view text, Needs needs_escape) {
  std::string out;
  out.reserve(text.size());
  for (const char c : text) {
    if (needs_escape(c)) {
      append_escape(out, c);
    } else {
      out += c;
    }
  }
  return out;
}

}  // namespace

std::string lower(std::string_view text) {
  std::string out(text);
  for (char& c : out) c = to_lower(c);
  return out;
}

std::string upper(std::string_view text) {
  std::string out(text);
  for (char& c : out) c = c >= 'a' && c <= 'z' ? static_cast<char>(c - ('a' - 'A')) : c;
  return out;
}

std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
  std::vector<std::string_view> pieces;
  for (size_t start = 0; (start = text.find_first_not_of(separators, start)) != std::string_view::npos;) {
    pieces.push_back(text.substr(start, text.find_first_of(separators, start) - start));
    start += pieces.back().size();
  }
  return pieces;
}

std::optional<int64_t> parse_integer(std::string_view text) {
  if (text.starts_with("-0") || (text.starts_with('0') && text.size() > 1)) return std::nullopt;
  int64_t value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc{} || end != text.data() + text.size()) return std::nullopt;
  return value;
}

std::string escaped(std::string_view bytes) {
  return escape_where(
      bytes, [](char c) { return is_control(c) || static_cast<unsigned char>(c) > 0x7f || c == '"' || c == '\\'; });
}

std::string one_line(std::string_view text) {
  return escape_where(text, is_control);
}

std::string random_hex(size_t digits) {
  std::random_device device;
  std::string out(digits, '0');
  for (char& c : out) c = hex_digits[device() & 15];
  return out;
}

}  // namespace treering
