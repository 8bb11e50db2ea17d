#include "ring/ring.h"

#include <fmt/core.h>

#include <stdexcept>
#include <utility>

#include "base/text.h"

namespace treering::ring {
namespace {

Rules checked(Rules rules) {
  if (!rules.hash_tag.empty() && rules.hash_tag.size() != 2) {
    throw std::invalid_argument(
        fmt::format(R"(hash_tag is "{}"; give two characters, such as "{{}}", or none)", escaped(rules.hash_tag)));
  }
  for (const std::string& prefix : rules.colocate) {
    if (prefix.empty()) throw std::invalid_argument("an empty colocate prefix would put every key on one shard");
  }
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
