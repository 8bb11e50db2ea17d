#pragma once

#include <string>
#include <string_view>

#include "ring/rules.h"

/// Puts the guard, which is the Lua in guard/, ahead of users' code. The guard shadows `redis`, and judges each command
/// before it runs. It takes two more arguments than the script, which brief.h describes, and answers as report.h does.
///
/// All that is added goes on the first line after any shebang, so the code keeps its line numbers.
namespace treering::script {

enum class Conduct : uint8_t {
  broken,  ///< it cannot compile
  plain,   ///< it touches only the keys that it declares
  open,    ///< it may touch any
};
Conduct conduct_of(std::string_view body);

/// The name under which the guard knows the hash that places keys.
std::string_view guard_hash(const ring::Rules& rules);

/// A script with the guard. Its middle part is the same for all, and is not copied.
struct GuardedText {
  std::string text() const { return std::string(shebang).append(guard).append(rest); }
  /// A form that compiles the guard anew at each run, from `carried_guard` in one more argument. It is slow, but the
  /// shard's cache of scripts, which never shrinks before Redis 7.4, does not get another copy of the guard.
  std::string light_text() const;
  std::string carried_guard() const;

  std::string shebang;
  std::string_view guard;
  std::string rest;
};
/// For a script that is not broken.
GuardedText guard_script(std::string_view body, std::string_view hash);

/// A guarded library has each function under its own name, where it is not guarded, and under this prefix, where it is.
/// The number stands for the form of the brief and the report.
constexpr std::string_view guarded_prefix = "__treering__1_";
/// What the names of all such functions begin with.
constexpr std::string_view own_function_prefix = "__treering__";

/// The library with the guard, for any ring. Empty if it is not Lua that can compile.
std::string guard_library(std::string_view code);
bool is_guarded_library(std::string_view code);
/// The code as its author wrote it, whether it has been given the guard or not.
std::string original_library(std::string_view code);

}  // namespace treering::script
