#include "base/text.h"

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <random>

namespace treering {
namespace {

constexpr std::string_view hex_digits = "0123456789abcdef";

/// Unicode's controls, spaces, format characters, fillers, selectors and private characters, as rising ranges.
constexpr auto invisible = std::to_array<std::pair<char32_t, char32_t>>({
    {0x0000, 0x001f},   {0x007f, 0x00a0},    {0x00ad, 0x00ad}, {0x034f, 0x034f}, {0x061c, 0x061c},   {0x115f, 0x1160},
    {0x1680, 0x1680},   {0x17b4, 0x17b5},    {0x180b, 0x180f}, {0x2000, 0x200f}, {0x2028, 0x202f},   {0x205f, 0x206f},
    {0x2800, 0x2800},   {0x3000, 0x3000},    {0x3164, 0x3164}, {0xe000, 0xf8ff}, {0xfdd0, 0xfdef},   {0xfe00, 0xfe0f},
    {0xfeff, 0xfeff},   {0xffa0, 0xffa0},    {0xfff0, 0xfffc}, {0xfffe, 0xffff}, {0x13430, 0x1343f}, {0x1bca0, 0x1bca3},
    {0x1d173, 0x1d17a}, {0x40000, 0x10ffff},
});

bool is_plain_in_quotes(char32_t code) {
  return is_visible(code) && code != '"' && code != '\\';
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

template <typename Keeps>
std::string escape_unless(Keeps keeps, std::string_view text, size_t longest = SIZE_MAX) {
  std::string out;
  out.reserve(std::min(text.size(), longest));
  for (size_t at = 0; at < text.size();) {
    const std::optional<Character> character = first_character(text.substr(at));
    const std::string_view bytes = text.substr(at, character ? character->size : 1);
    at += bytes.size();
    if (at > longest) return out + "...";
    if (character && keeps(character->code)) {
      out += bytes;
    } else {
      for (const char c : bytes) append_escape(out, c);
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

std::optional<Character> first_character(std::string_view bytes) {
  if (bytes.empty()) return std::nullopt;
  const auto lead = static_cast<unsigned char>(bytes.front());
  if (lead < 0x80) return Character{lead, 1};
  const auto size = static_cast<size_t>(std::countl_one(lead));
  if (size < 2 || size > 4 || size > bytes.size()) return std::nullopt;
  char32_t code = lead & (0x7fU >> size);
  for (const unsigned char next : bytes.substr(1, size - 1)) {
    if (next >> 6 != 2) return std::nullopt;
    code = code << 6 | (next & 0x3fU);
  }
  constexpr std::array<char32_t, 5> least_of_size{0, 0, 0x80, 0x800, 0x10000};
  const bool is_surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < least_of_size[size] || code > 0x10ffff || is_surrogate) return std::nullopt;
  return Character{code, size};
}

bool is_visible(char32_t code) {
  const auto* range = std::ranges::find_if(invisible, [code](const auto& each) { return code <= each.second; });
  return range != invisible.end() && code < range->first;
}

std::string escaped(std::string_view bytes) {
  return escape_unless([](char32_t code) { return code < 0x80 && is_plain_in_quotes(code); }, bytes);
}

std::string readable(std::string_view bytes, size_t longest) {
  return escape_unless(is_plain_in_quotes, bytes, longest);
}

std::string one_line(std::string_view text) {
  return escape_unless(is_visible, text);
}

std::string random_hex(size_t digits) {
  std::random_device device;
  std::string out(digits, '0');
  for (char& c : out) c = hex_digits[device() & 15];
  return out;
}

}  // namespace treering
