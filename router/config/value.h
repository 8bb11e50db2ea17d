#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace treering::config {

/// A bad configuration, as one line: where, the cause and the fix.
class Error : public std::runtime_error {
 public:
  Error(std::string_view origin, std::string_view message);
};

/// What the user wrote, in the same shape whether it comes from a file, a variable or a flag.
struct Value {
  enum class Kind {
    quoted,  ///< a string in a file
    bare,    ///< a number, boolean or date in a file
    plain,   ///< the text of a variable or a flag, which has no type
    list,
    table,
  };

  Kind kind = Kind::table;
  std::string key;     ///< the name that it is set under; a list's items have the list's
  std::string origin;  ///< "treering.toml:3", "TREERING_LISTEN" or "--listen"
  std::string text;
  std::vector<Value> items;  ///< of a list or a table, in the order written
  bool is_octal = false;     ///< a number that a file gave as 0o660; `text` has it in decimal

  /// Throws an Error that says "KEY must be `expected`, not VALUE".
  [[noreturn]] void must_be(std::string_view expected) const;
};

/// A user's text in quotes, for a message: escaped, and cut short if long.
std::string shown(std::string_view text);

}  // namespace treering::config
