#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace treering::ring {

struct Member {
  std::string name;
  double weight = 1;
};

constexpr size_t max_members = 1024;
constexpr double max_total_weight = 4096;

/// Throws std::invalid_argument, naming the cause, unless a ring can be made of these members.
void check_members(std::span<const Member> members);

/// The members' indexes in the order that breaks ties: shorter names first, then bytewise.
std::vector<uint32_t> by_precedence(std::span<const Member> members);

/// The sum of the weights, rounded alike whatever the order of the list.
double total_weight(std::span<const Member> members);

}  // namespace treering::ring
