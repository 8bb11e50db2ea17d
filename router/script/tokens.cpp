#include "script/tokens.h"

#include <algorithm>
#include <array>
#include <string>

namespace treering::script {
namespace {

constexpr size_t unfinished = std::string_view::npos;

constexpr auto lua_keywords = std::to_array<std::string_view>(
    {"and",   "break", "do",  "else", "elseif", "end",    "false", "for",  "function", "if",   "in",
     "local", "nil",   "not", "or",   "repeat", "return", "then",  "true", "until",    "while"});

bool is_digit(char c) {
  return c >= '0' && c <= '9';
}

bool is_in_name(char c) {
  return is_digit(c) || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_';
}

/// The length of a long string that the text begins with, or 0 if it begins with none.
size_t long_string_length(std::string_view text) {
  const size_t level_end = text.starts_with('[') ? text.find_first_not_of('=', 1) : unfinished;
  if (level_end == unfinished || text[level_end] != '[') return 0;
  const std::string closer = "]" + std::string(level_end - 1, '=') + "]";
  const size_t at = text.find(closer, level_end + 1);
  return at == unfinished ? unfinished : at + closer.size();
}

size_t quoted_length(std::string_view text) {
  for (size_t at = 1; at < text.size(); ++at) {
    if (text[at] == text[0]) return at + 1;
    if (text[at] == '\\') ++at;
  }
  return unfinished;
}

size_t name_end(std::string_view text, size_t at) {
  while (at < text.size() && is_in_name(text[at])) ++at;
  return at;
}

size_t number_length(std::string_view text) {
  size_t at = std::min(text.find_first_not_of("0123456789."), text.size());
  if (at + 1 < text.size() && (text[at] == 'e' || text[at] == 'E') && (text[at + 1] == '+' || text[at + 1] == '-'))
    at += 2;
  return name_end(text, at);
}

std::pair<Token::Kind, size_t> first_token(std::string_view text) {
  using Kind = Token::Kind;
  if (is_digit(text[0]) || (text[0] == '.' && text.size() > 1 && is_digit(text[1])))
    return {Kind::number, number_length(text)};
  if (const size_t length = name_end(text, 0); length > 0) {
    const bool is_keyword = std::ranges::binary_search(lua_keywords, text.substr(0, length));
    return {is_keyword ? Kind::keyword : Kind::name, length};
  }
  if (text[0] == '"' || text[0] == '\'') return {Kind::string, quoted_length(text)};
  if (const size_t length = long_string_length(text); length > 0) return {Kind::string, length};
  for (const std::string_view symbol : {"...", "..", "==", "~=", "<=", ">="}) {
    if (text.starts_with(symbol)) return {Kind::symbol, symbol.size()};
  }
  return {Kind::symbol, 1};
}

std::string_view closer_for(const Token& token) {
  if (token.is("(")) return ")";
  if (token.is("[")) return "]";
  if (token.is("{")) return "}";
  if (token.is("repeat")) return "until";
  return token.is("function") || token.is("if") || token.is("do") ? "end" : "";
}

bool pair_up(std::vector<Token>& tokens) {
  std::vector<size_t> open;
  for (size_t at = 0; at < tokens.size(); ++at) {
    const Token& token = tokens[at];
    if (!closer_for(token).empty()) {
      open.push_back(at);
    } else if (token.is(")") || token.is("]") || token.is("}") || token.is("end") || token.is("until")) {
      if (open.empty() || !token.is(closer_for(tokens[open.back()]))) return false;
      tokens[open.back()].closer = at;
      open.pop_back();
    }
  }
  return open.empty();
}

}  // namespace

std::string_view Token::content() const {
  return kind == Kind::string && text[0] != '[' ? text.substr(1, text.size() - 2) : std::string_view();
}

std::vector<Token> tokens_of(std::string_view code) {
  std::vector<Token> tokens;
  while (true) {
    code.remove_prefix(std::min(code.find_first_not_of(" \t\r\n\v\f"), code.size()));
    if (code.empty()) break;
    if (code.starts_with("--")) {
      const size_t length = long_string_length(code.substr(2));
      if (length == unfinished) return {};
      code.remove_prefix(length > 0 ? length + 2 : std::min(code.find_first_of("\r\n"), code.size()));
      continue;
    }
    const auto [kind, length] = first_token(code);
    if (length == unfinished) return {};
    tokens.push_back({kind, code.substr(0, length)});
    code.remove_prefix(length);
  }
  if (!pair_up(tokens)) return {};
  tokens.push_back({Token::Kind::end, code});
  return tokens;
}

}  // namespace treering::script
