#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "ring/rules.h"

namespace treering::ring {

struct Member {
  std::string name;
  double weight = 1;
};

constexpr size_t max_members = 1024;
/// Under modula, where weights cannot be scaled down without moving keys, it is the limit of each weight instead.
constexpr double max_total_weight = 4096;

/// Throws std::invalid_argument, naming the cause, unless the placement can use this member's weight.
void check_weight(const Member& member, Placement placement);

/// Throws std::invalid_argument, naming the cause, unless a ring can be made of these members.
void check_members(std::span<const Member> members, Placement placement);

/// The members' indexes in the order that breaks ties, and of modula's slots: shorter names first, then bytewise.
std::vector<uint32_t> by_precedence(std::span<const Member> members);

/// The sum of the weights, rounded alike whatever the order of the list.
double total_weight(std::span<const Member> members);

}  // namespace treering::ring
