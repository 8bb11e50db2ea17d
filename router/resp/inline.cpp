#include "resp/inline.h"

#include <charconv>

namespace treering::resp {
namespace {

constexpr std::string_view spaces = " \t\n\r\v\f";
/// Vertical tabs and form feeds are skipped between words, but do not end one.
constexpr std::string_view word_ends = " \t\n\r\"'";

/// Takes what follows a backslash inside double quotes.
char take_escape(std::string_view& rest) {
  unsigned char byte = 0;
  if (rest.size() >= 3 && rest[0] == 'x' && std::from_chars(&rest[1], &rest[1] + 2, byte, 16).ptr == &rest[1] + 2) {
    rest.remove_prefix(3);
    return static_cast<char>(byte);
  }
  const char name = rest[0];
  rest.remove_prefix(1);
  const size_t known = std::string_view("nrtba").find(name);
  return known == std::string_view::npos ? name : "\n\r\t\b\a"[known];
}

bool take_quoted(std::string_view& rest, std::string& word) {
  const char quote = rest[0];
  rest.remove_prefix(1);
  while (!rest.empty()) {
    const char c = rest[0];
    rest.remove_prefix(1);
    if (c == quote) return rest.empty() || spaces.find(rest[0]) != std::string_view::npos;
    const bool escape = c == '\\' && !rest.empty() && (quote == '"' || rest[0] == '\'');
    word += escape ? take_escape(rest) : c;
  }
  return false;
}

}  // namespace

std::optional<std::vector<std::string>> split_inline(std::string_view line) {
  std::vector<std::string> words;
  for (size_t start = 0; (start = line.find_first_not_of(spaces)) != std::string_view::npos;) {
    line.remove_prefix(start);
    std::string& word = words.emplace_back(line.substr(0, line.find_first_of(word_ends)));
    line.remove_prefix(word.size());
    if ((line.starts_with('"') || line.starts_with('\'')) && !take_quoted(line, word)) return std::nullopt;
  }
  return words;
}

}  // namespace treering::resp
