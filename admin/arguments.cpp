#include "arguments.h"

#include <cstdlib>

#include "base/text.h"

namespace treering::admin {

// CLI11 reads "[a,b]" as a list, and "++" or a "--" after a key as the end of a verb. A leading NUL, which no
// argument can hold, makes it take a word as data.
std::vector<std::string> hide_syntax(std::span<char* const> arguments) {
  std::vector<std::string> words;
  bool past_options = false;
  for (const std::string word : arguments) {
    if (word == "--" && !past_options) {
      past_options = true;
    } else {
      words.push_back(past_options || word.starts_with('[') || word == "++" ? '\0' + word : word);
    }
  }
  return words;
}

std::string as_typed(std::string text) {
  std::erase(text, '\0');
  return text;
}

std::string bare_host(const std::string& argument) {
  const std::string host = as_typed(argument);
  return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

std::string require_text(const std::string& value) {
  return value.empty() ? "the value is empty" : "";
}

// CLI11 alone reads 07379 as octal.
std::string require_port(const std::string& value) {
  const int64_t port = parse_integer(value).value_or(0);
  return port >= 1 && port <= UINT16_MAX ? "" : "a port is a number from 1 to 65535, not " + as_typed(value);
}

std::string require_count(const std::string& value) {
  return parse_integer(value).value_or(0) >= 1 ? "" : "expected a whole number, at least 1, not " + as_typed(value);
}

std::string require_interval(const std::string& value) {
  char* end = nullptr;
  const double seconds = std::strtod(value.c_str(), &end);
  const bool valid = *end == '\0' && seconds >= 0.01 && seconds <= 3600;
  return valid ? "" : "expected seconds, from 0.01 to 3600, not " + as_typed(value);
}

}  // namespace treering::admin
