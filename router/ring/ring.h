#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <variant>
#include <vector>

#include "ring/circle.h"
#include "ring/ketama.h"
#include "ring/members.h"
#include "ring/modula.h"
#include "ring/native.h"
#include "ring/rules.h"

namespace treering::ring {

/// An immutable map from keys to members, which it names by their position in the list that it was built from.
/// The order of that list has no effect on which member gets a key.
class Ring {
 public:
  /// Throws std::invalid_argument, naming the cause, if the rules or the members are unusable.
  Ring(Rules rules, std::span<const Member> members);

  uint32_t owner(std::string_view key) const { return owner_at(position(key)); }
  /// Where a key falls on a circle of 2^64. Ketama's hashes fill the top 32 bits, and modula's the bottom 32.
  uint64_t position(std::string_view key) const {
    const std::string_view part = hashed_part(key);
    if (rules_.placement == Placement::native) return native_position(part);
    return rules_.placement == Placement::ketama ? ketama_position(rules_.hash, part) : hash_key(rules_.hash, part);
  }
  /// The member that has a position. Positions taken at random, or at even steps, meet each member by its share.
  uint32_t owner_at(uint64_t position) const {
    return std::visit([position](const auto& table) { return table.owner_at(position); }, table_);
  }
  /// The key itself, pointer and size, only if no colocate rule or hash tag applies.
  std::string_view hashed_part(std::string_view key) const { return ring::hashed_part(rules_, key); }
  /// Each member's fraction of the circle.
  const std::vector<double>& shares() const { return shares_; }
  const Rules& rules() const { return rules_; }
  /// Null under modula placement.
  const Circle* circle() const { return std::get_if<Circle>(&table_); }

 private:
  Rules rules_;
  std::variant<Circle, Modula> table_;
  std::vector<double> shares_;
};

}  // namespace treering::ring
