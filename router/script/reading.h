#pragma once

#include <map>
#include <string_view>
#include <vector>

#include "script/tokens.h"

namespace treering::script {

/// What can be told about Lua code without running it. It knows nothing of scopes: a name counts as standing for
/// something only if every place that gives it a value agrees. Where in doubt, it says less.
class Reading {
 public:
  /// The code has no shebang, and must outlive this.
  explicit Reading(std::string_view code);

  /// False only for code that cannot compile.
  bool is_well_formed() const { return !tokens_.empty(); }
  /// Whether it uses Redis's API only in calls of named commands, whose keys are all taken from KEYS as they are.
  bool uses_only_declared_keys() const;
  bool mentions(std::string_view word) const;
  const std::vector<Token>& tokens() const { return tokens_; }

  struct Call {
    size_t callee;  ///< the index of its first token
    size_t open;    ///< and of its parenthesis
  };
  /// The calls that are certain to be of `redis.call`, under that name or another, in the order of their callees.
  std::vector<Call> raising_calls() const;

 private:
  enum class Meaning : uint8_t { other, key, call, pcall };

  const Token& at(size_t index) const { return tokens_[std::min(index, tokens_.size() - 1)]; }
  bool is_variable(size_t index) const;
  bool is_assigned(size_t after) const;
  bool ends_expression(size_t index) const;
  Meaning meaning_of(std::string_view name) const;
  bool is_bound(std::string_view name) const { return meanings_.contains(name); }
  Meaning api_function_at(size_t index) const;
  size_t key_end(size_t index) const;
  bool is_whole_list(size_t index, std::string_view function) const;

  void bind(size_t index, Meaning meaning);
  void read_local(size_t index);
  void read_for(size_t index);
  void read_function(size_t index);
  bool keeps_api() const;
  bool keeps_keys(size_t index) const;
  bool has_declared_keys(size_t open) const;

  std::vector<Token> tokens_;
  std::map<std::string_view, Meaning> meanings_;  ///< of each name that is given a value
  std::vector<std::string_view> api_aliases_;     ///< the names that are ever given `redis.call` or `redis.pcall`
  std::vector<bool> is_binding_;                  ///< for each token: it is a new name, or the value of an alias
};

}  // namespace treering::script
