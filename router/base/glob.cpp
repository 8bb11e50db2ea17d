#include "base/glob.h"

#include <algorithm>

namespace treering {
namespace {

/// `at` is just inside the bracket, and moves past the class. One that is never closed ends with the pattern.
bool class_matches(std::string_view pattern, size_t& at, char c) {
  const bool negated = at < pattern.size() && pattern[at] == '^';
  bool found = false;
  for (at += negated ? 1 : 0; at < pattern.size() && pattern[at] != ']'; ++at) {
    if (pattern[at] == '\\' && at + 1 < pattern.size()) {
      found |= pattern[++at] == c;
    } else if (at + 2 < pattern.size() && pattern[at + 1] == '-') {
      found |= std::min(pattern[at], pattern[at + 2]) <= c && c <= std::max(pattern[at], pattern[at + 2]);
      at += 2;
    } else {
      found |= pattern[at] == c;
    }
  }
  at = std::min(at + 1, pattern.size());
  return found != negated;
}

bool element_matches(std::string_view pattern, size_t& at, char c) {
  const char first = pattern[at++];
  if (first == '[') return class_matches(pattern, at, c);
  if (first == '\\' && at < pattern.size()) return pattern[at++] == c;
  return first == '?' || first == c;
}

}  // namespace

bool glob_matches(std::string_view pattern, std::string_view text) {
  if (text.empty()) return pattern.empty();  // in Redis, not even a star matches nothing at all
  size_t at = 0;
  size_t after_star = std::string_view::npos;
  size_t star_took_until = 0;
  for (size_t next = 0; next < text.size();) {
    if (at < pattern.size() && pattern[at] == '*') {
      after_star = ++at;
      star_took_until = next;
    } else if (at < pattern.size() && element_matches(pattern, at, text[next])) {
      ++next;
    } else if (after_star != std::string_view::npos) {
      at = after_star;
      next = ++star_took_until;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*', at) == std::string_view::npos;
}

}  // namespace treering
