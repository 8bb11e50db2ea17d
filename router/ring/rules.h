#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "ring/key_hash.h"

namespace treering::ring {

enum class Placement { native, ketama };

/// Everything but the members that decides where a key belongs.
struct Rules {
  Placement placement = Placement::native;
  KeyHash hash = KeyHash::fnv1a_64;
  std::string hash_tag = "{}";
  std::vector<std::string> colocate;

  bool operator==(const Rules&) const = default;
};

/// The longest colocate prefix that matches, else the hash tag, else the key. Always a view into `key`.
inline std::string_view hashed_part(const Rules& rules, std::string_view key) {
  size_t longest = 0;
  for (const std::string& prefix : rules.colocate) {
    if (prefix.size() > longest && key.starts_with(prefix)) longest = prefix.size();
  }
  if (longest > 0) return key.substr(0, longest);
  if (rules.hash_tag.empty()) return key;

  const size_t open = key.find(rules.hash_tag[0]);
  if (open == std::string_view::npos) return key;
  const size_t close = key.find(rules.hash_tag[1], open + 1);
  if (close == std::string_view::npos || close == open + 1) return key;
  return key.substr(open + 1, close - open - 1);
}

}  // namespace treering::ring
