#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace treering::ring {

enum class Placement { native, ketama };

/// twemproxy's key hashes, for ketama placement.
enum class KeyHash { fnv1a_64, fnv1_64, fnv1a_32, fnv1_32, one_at_a_time, md5, crc16, crc32, crc32a, murmur, jenkins, hsieh };

/// Everything but the members that decides where a key belongs.
struct Rules {
  Placement placement = Placement::native;
  KeyHash hash = KeyHash::fnv1a_64;
  std::string hash_tag = "{}";
  std::vector<std::string> colocate;

  bool operator==(const Rules&) const = default;
};

struct Member {
  std::string name;
  double weight = 1;
};

constexpr size_t max_members = 1024;
constexpr double max_total_weight = 4096;

/// An immutable map from keys to members, which it names by their position in the list that it was built from.
class Ring {
 public:
  Ring(Rules rules, std::span<const Member> members);

  uint32_t owner(std::string_view key) const;
  /// The member whose point is the first at or after a position on a circle of 2^64.
  uint32_t owner_at(uint64_t position) const;
  /// The longest colocate prefix that matches, else the hash tag, else the key.
  std::string_view hashed_part(std::string_view key) const;
  /// Each member's fraction of the circle.
  const std::vector<double>& shares() const;
  const Rules& rules() const;
};

}  // namespace treering::ring
