#include "ring/rules.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <stdexcept>

#include "base/text.h"

namespace treering::ring {
namespace {

bool matches_anywhere(std::string_view member) {
  return member.starts_with('*');
}

/// What is hashed for the longest prefix that matches, plain or in a group. Empty if none does.
std::string_view part_by_prefix(const Rules& rules, std::string_view key) {
  std::string_view part = plain_prefix(rules, key);
  size_t longest = part.size();
  for (const auto& group : rules.groups) {
    for (const std::string& member : group) {
      if (member.size() <= longest || matches_anywhere(member) || !key.starts_with(member)) continue;
      longest = member.size();
      part = group.front();
    }
  }
  return part;
}

/// What is hashed for the longest * member that matches, else the key.
std::string_view part_by_content(const Rules& rules, std::string_view key) {
  std::string_view part = key;
  std::string_view best;
  for (const auto& group : rules.groups) {
    for (const std::string_view member : group) {
      const bool better = member.size() > best.size() || (member.size() == best.size() && member < best);
      if (!better || !matches_anywhere(member) || key.find(member.substr(1)) == std::string_view::npos) continue;
      best = member;
      part = group.front();
    }
  }
  return part;
}

void check_groups(const Rules& rules) {
  std::map<std::string_view, std::string_view> hashed_as;
  for (const std::string& prefix : rules.colocate) {
    if (!matches_anywhere(prefix)) hashed_as.emplace(prefix, prefix);
  }
  for (const auto& group : rules.groups) {
    if (group.empty()) throw std::invalid_argument("a colocate group is empty; give it a member, or remove it");
    for (const std::string& member : group) {
      if (member.empty() || member == "*") {
        throw std::invalid_argument(fmt::format(R"(colocate member "{}" matches every key; remove it)", member));
      }
      if (member.find('*', 1) != std::string::npos) {
        throw std::invalid_argument(fmt::format(
            R"(colocate member "{}" has a * after its start; write "text" for a prefix, or "*text" for anywhere)",
            readable(member)));
      }
      if (hashed_as.emplace(member, group.front()).first->second != group.front()) {
        throw std::invalid_argument(fmt::format(R"(colocate has "{}" in two places; keep one)", readable(member)));
      }
    }
  }
}

}  // namespace

void check_rules(const Rules& rules) {
  if (!rules.hash_tag.empty() && rules.hash_tag.size() != 2) {
    throw std::invalid_argument(
        fmt::format(R"(hash_tag is "{}"; give two characters, such as "{{}}", or none)", readable(rules.hash_tag)));
  }
  for (const std::string& prefix : rules.colocate) {
    if (prefix.empty()) throw std::invalid_argument("an empty colocate prefix would put every key on one shard");
  }
  check_groups(rules);
}

std::string_view grouped_part(const Rules& rules, std::string_view key) {
  if (const std::string_view part = part_by_prefix(rules, key); !part.empty()) return part;
  if (const std::string_view tag = tagged_part(rules, key); tag.size() < key.size()) return tag;
  return part_by_content(rules, key);
}

bool decides_placement(const Rules& rules, std::string_view start) {
  // A * member decides nothing, since the rest of the key can hold a tag or a longer member.
  if (part_by_prefix(rules, start).empty() && tagged_part(rules, start).size() == start.size()) return false;
  const std::string_view part = hashed_part(rules, start);
  const auto leads_away = [&](const std::string& prefix) {
    return prefix.starts_with(start) && hashed_part(rules, prefix) != part;
  };
  const auto has_way_out = [&](const std::vector<std::string>& group) {
    return std::ranges::any_of(group, [&](const std::string& m) { return !matches_anywhere(m) && leads_away(m); });
  };
  return std::ranges::none_of(rules.colocate, leads_away) && std::ranges::none_of(rules.groups, has_way_out);
}

}  // namespace treering::ring
