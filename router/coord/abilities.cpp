#include "coord/abilities.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

namespace treering::coord {
namespace {

bool gives_sentinels(const topology::Record& stored, const topology::Record& next) {
  const auto gains_them = [&stored](const config::Shard& shard) {
    const auto before = std::ranges::find(stored.shards, shard.name, &config::Shard::name);
    return !shard.sentinels.empty() && (before == stored.shards.end() || before->sentinels.empty());
  };
  return std::ranges::any_of(next.shards, gains_them) ||
         (next.change && std::ranges::any_of(next.change->target, gains_them));
}

constexpr auto all_abilities = std::to_array<Ability>({
    {"sentinels", gives_sentinels, "follows a shard's new sentinels only after a restart, and would miss a failover"},
});

}  // namespace

Abilities own_abilities() {
  Abilities names;
  for (const Ability& ability : all_abilities) names.emplace(ability.name);
  return names;
}

Abilities abilities_of_probing_releases() {
  return {"sentinels"};
}

std::vector<Ability> needed_abilities(const topology::Record& stored, const topology::Record& next) {
  std::vector<Ability> needed;
  for (const Ability& ability : all_abilities) {
    if (ability.is_needed(stored, next)) needed.push_back(ability);
  }
  return needed;
}

std::string objection(std::span<const Ability> needed, std::span<const Member> roster) {
  for (const Member& member : roster) {
    for (const Ability& ability : needed) {
      if (member.follows && member.follows->contains(ability.name)) continue;
      return fmt::format("router {} ({}) is of an earlier release that {}; upgrade or stop that router first",
                         member.id, member.address, ability.without_it);
    }
  }
  return {};
}

}  // namespace treering::coord
