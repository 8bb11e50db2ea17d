#include "ring/ring.h"

#include <utility>

namespace treering::ring {
namespace {

Rules checked(Rules rules) {
  check_rules(rules);
  return rules;
}

Circle circle_of(Placement placement, std::span<const Member> members) {
  check_members(members);
  return placement == Placement::native ? native_circle(members) : ketama_circle(members);
}

}  // namespace

Ring::Ring(Rules rules, std::span<const Member> members)
    : rules_(checked(std::move(rules))),
      circle_(circle_of(rules_.placement, members)),
      shares_(circle_.shares(members.size())) {}

}  // namespace treering::ring
