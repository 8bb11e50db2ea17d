#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "ring/key_hash.h"

namespace treering::ring {

enum class Placement { native, ketama, modula };

/// Whether a change of one member moves keys between other members too.
constexpr bool moves_between_any(Placement placement) {
  return placement != Placement::native;
}

/// Everything but the members that decides where a key belongs.
struct Rules {
  Placement placement = Placement::native;
  KeyHash hash = KeyHash::fnv1a_64;
  std::string hash_tag = "{}";
  std::vector<std::string> colocate;  ///< literal prefixes, each hashed as itself
  /// Each is hashed as its first member. A member is a prefix or, after a leading *, text anywhere in a key.
  std::vector<std::vector<std::string>> groups;

  bool operator==(const Rules&) const = default;
};

/// Throws std::invalid_argument, naming the cause, if the rules are unusable or ambiguous.
void check_rules(const Rules& rules);

/// Whether all keys that begin with `start` have the hashed part of `start` itself.
bool decides_placement(const Rules& rules, std::string_view start);

/// `hashed_part` for rules that have groups.
std::string_view grouped_part(const Rules& rules, std::string_view key);

/// The longest plain prefix that matches. Empty if none does.
inline std::string_view plain_prefix(const Rules& rules, std::string_view key) {
  std::string_view longest;
  for (const std::string& prefix : rules.colocate) {
    if (prefix.size() > longest.size() && key.starts_with(prefix)) longest = prefix;
  }
  return longest;
}

/// The text of the key's hash tag, else the key.
inline std::string_view tagged_part(const Rules& rules, std::string_view key) {
  if (rules.hash_tag.empty()) return key;
  const size_t open = key.find(rules.hash_tag[0]);
  if (open == std::string_view::npos) return key;
  const size_t close = key.find(rules.hash_tag[1], open + 1);
  if (close == std::string_view::npos || close == open + 1) return key;
  return key.substr(open + 1, close - open - 1);
}

/// What stands for the longest colocate prefix that matches, else the hash tag, else what stands for a * member.
/// The result is a view into `rules` or `key`. It is `key` itself, pointer and size, only if none of those applies.
inline std::string_view hashed_part(const Rules& rules, std::string_view key) {
  if (!rules.groups.empty()) return grouped_part(rules, key);
  const std::string_view prefix = plain_prefix(rules, key);
  return prefix.empty() ? tagged_part(rules, key) : prefix;
}

}  // namespace treering::ring
