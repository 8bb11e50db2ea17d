#include "ring/members.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <unordered_set>

#include "base/text.h"

namespace treering::ring {

void check_weight(const Member& member, Placement placement) {
  const auto refuse = [&](std::string_view rule) {
    throw std::invalid_argument(
        fmt::format("shard \"{}\" has weight {}; {}", readable(member.name), member.weight, rule));
  };
  if (!std::isfinite(member.weight) || member.weight <= 0) refuse("a weight is a finite number above 0");
  if (placement == Placement::modula &&
      (member.weight != std::floor(member.weight) || member.weight > max_total_weight)) {
    refuse(fmt::format("under modula placement a weight is a whole number from 1 to {}", max_total_weight));
  }
}

void check_members(std::span<const Member> members, Placement placement) {
  if (members.empty()) throw std::invalid_argument("a ring needs at least one shard");
  if (members.size() > max_members) {
    throw std::invalid_argument(fmt::format("a ring holds at most {} shards, not {}", max_members, members.size()));
  }
  std::unordered_set<std::string_view> names;
  for (const Member& member : members) {
    check_weight(member, placement);
    if (!names.insert(member.name).second) {
      throw std::invalid_argument(
          fmt::format("two shards are named \"{}\"; give each its own name", readable(member.name)));
    }
  }
  if (placement == Placement::modula) return;
  // Decimal fractions that add up to the limit can pass it in binary.
  constexpr double rounding = 1e-6;
  if (const double total = total_weight(members); total > max_total_weight + rounding) {
    throw std::invalid_argument(
        fmt::format("the weights add up to {}, over the limit of {}; scale them down", total, max_total_weight));
  }
}

std::vector<uint32_t> by_precedence(std::span<const Member> members) {
  std::vector<uint32_t> order(members.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](uint32_t left, uint32_t right) {
    const std::string& a = members[left].name;
    const std::string& b = members[right].name;
    return a.size() != b.size() ? a.size() < b.size() : a < b;
  });
  return order;
}

double total_weight(std::span<const Member> members) {
  double total = 0;
  for (const uint32_t index : by_precedence(members)) total += members[index].weight;
  return total;
}

}  // namespace treering::ring
