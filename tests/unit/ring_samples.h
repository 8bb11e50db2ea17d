#pragma once

#include <string>
#include <vector>

#include "ring/ring.h"

namespace treering::ring::samples {

/// Members named `prefix` and a number, which take the weights in turn.
inline std::vector<Member> numbered(size_t count, const std::vector<double>& weights = {1},
                                    const std::string& prefix = "shard-") {
  std::vector<Member> members(count);
  for (size_t i = 0; i < count; ++i) members[i] = {prefix + std::to_string(i), weights[i % weights.size()]};
  return members;
}

/// key:0, key:1 and so on.
inline std::vector<std::string> text_keys(size_t count) {
  std::vector<std::string> keys(count);
  for (size_t i = 0; i < count; ++i) keys[i] = "key:" + std::to_string(i);
  return keys;
}

/// One key of each length from 0 to 63, about half of whose bytes are 0x80 or more.
inline std::vector<std::string> binary_keys() {
  std::vector<std::string> keys(64);
  for (size_t length = 0; length < keys.size(); ++length) {
    for (size_t i = 0; i < length; ++i) keys[length] += static_cast<char>(length * 31 + i * 73 + 129);
  }
  return keys;
}

/// A letter for each key's owner: "a" for the first member.
inline std::string owners(const Ring& ring, const std::vector<std::string>& keys) {
  std::string letters;
  for (const std::string& key : keys) letters += static_cast<char>('a' + ring.owner(key));
  return letters;
}

inline std::vector<size_t> keys_per_member(const Ring& ring, const std::vector<std::string>& keys) {
  std::vector<size_t> counts(ring.shares().size());
  for (const std::string& key : keys) ++counts.at(ring.owner(key));
  return counts;
}

}  // namespace treering::ring::samples
