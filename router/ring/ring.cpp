#include "ring/ring.h"

#include <utility>

namespace treering::ring {
namespace {

Rules checked(Rules rules) {
  check_rules(rules);
  return rules;
}

std::variant<Circle, Modula> table_of(Placement placement, std::span<const Member> members) {
  check_members(members, placement);
  if (placement == Placement::modula) return Modula(members);
  return placement == Placement::native ? native_circle(members) : ketama_circle(members);
}

}  // namespace

Ring::Ring(Rules rules, std::span<const Member> members)
    : rules_(checked(std::move(rules))),
      table_(table_of(rules_.placement, members)),
      shares_(std::visit([&](const auto& table) { return table.shares(members.size()); }, table_)) {}

}  // namespace treering::ring
