#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace treering {

constexpr char to_lower(char c) {
  return c >= 'A' && c <= 'Z' ? static_cast<char>(c + ('a' - 'A')) : c;
}

/// Equality that ignores the case of ASCII letters.
constexpr bool same_word(std::string_view a, std::string_view b) {
  if (a.size() != b.size()) return false;
  for (size_t i = 0; i < a.size(); ++i) {
    if (to_lower(a[i]) != to_lower(b[i])) return false;
  }
  return true;
}

std::string lower(std::string_view text);
std::string upper(std::string_view text);

/// The non-empty pieces between any of the separators.
std::vector<std::string_view> split(std::string_view text, std::string_view separators);

/// An integer as Redis reads one: no spaces, no plus sign and no leading zero.
std::optional<int64_t> parse_integer(std::string_view text);

struct Character {
  char32_t code;
  size_t size;  ///< in bytes
};

/// The character that the bytes begin with, if that is valid UTF-8.
std::optional<Character> first_character(std::string_view bytes);

/// False for controls, spaces other than ASCII's, and characters that show as nothing or reorder their neighbours.
bool is_visible(char32_t code);

/// Any bytes as printable ASCII, with the backslash escapes that redis-cli reads inside double quotes. For programs.
std::string escaped(std::string_view bytes);

/// The same for people, to go between double quotes in a message: visible UTF-8 stays as it is. More than `longest`
/// bytes are cut between two characters, and end in "...".
std::string readable(std::string_view bytes, size_t longest = SIZE_MAX);

/// The text with all that is not visible UTF-8 escaped. Quotes and backslashes stay as they are.
std::string one_line(std::string_view text);

/// Random bytes from the system, as `digits` hexadecimal digits.
std::string random_hex(size_t digits);

/// Lets a hash table with string keys be searched with a view.
struct TextHash {
  using is_transparent = void;
  size_t operator()(std::string_view text) const { return std::hash<std::string_view>{}(text); }
};

}  // namespace treering
