#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace treering::script {

/// A word of Lua 5.1, as a view into the source.
struct Token {
  enum class Kind : uint8_t { name, keyword, number, string, symbol, end };

  bool is(std::string_view word) const { return text == word; }
  /// What is between a string's quotes, with its escapes as they are. Empty for any other token.
  std::string_view content() const;

  Kind kind = Kind::end;
  std::string_view text = {};
  /// For a token that opens a bracket or a block, the index of the one that closes it. Otherwise 0.
  size_t closer = 0;
};

/// The tokens of a chunk without its comments, and then one of the kind `end`. Empty if a string, comment, bracket or
/// block is left open or closed wrongly, so that the chunk cannot compile.
std::vector<Token> tokens_of(std::string_view code);

}  // namespace treering::script
