#include "coord/abilities.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

namespace treering::coord {
namespace {

bool alters_sentinels(const Transition& transition) {
  const topology::Record& stored = transition.stored;
  const topology::Record& next = transition.next;
  const auto differs = [&stored](const config::Shard& shard) {
    const auto before = std::ranges::find(stored.shards, shard.name, &config::Shard::name);
    if (before == stored.shards.end()) return !shard.sentinels.empty();
    return before->primary != shard.primary || !std::ranges::is_permutation(before->sentinels, shard.sentinels);
  };
  return std::ranges::any_of(next.shards, differs) ||
         (next.change && std::ranges::any_of(next.change->target, differs));
}

bool adds_shard_with_own_login(const Transition& transition) {
  const config::Login common{transition.backend.username, transition.backend.password};
  const auto is_new_with_own = [&](const config::Shard& shard) {
    return std::ranges::count(transition.stored.shards, shard.name, &config::Shard::name) == 0 &&
           transition.backend.login_for(shard.name) != common;
  };
  return transition.next.change && std::ranges::any_of(transition.next.change->target, is_new_with_own);
}

constexpr auto all_abilities = std::to_array<Ability>({
    {"sentinels", alters_sentinels, "keeps a shard's sentinels as they were at its start, and could miss a failover"},
    {"shard_logins", adds_shard_with_own_login, "cannot sign in to a shard that has a password of its own"},
});

}  // namespace

Abilities own_abilities() {
  Abilities names;
  for (const Ability& ability : all_abilities) names.emplace(ability.name);
  return names;
}

Abilities abilities_of_probing_releases() {
  return {"sentinels", "shard_logins"};
}

std::vector<Ability> needed_abilities(const Transition& transition) {
  std::vector<Ability> needed;
  for (const Ability& ability : all_abilities) {
    if (ability.is_needed(transition)) needed.push_back(ability);
  }
  return needed;
}

std::string objection(std::span<const Ability> needed, std::span<const Member> roster) {
  for (const Member& member : roster) {
    for (const Ability& ability : needed) {
      if (member.follows && member.follows->contains(ability.name)) continue;
      return fmt::format(
          "router {} ({}) reaches no shard, or is of an earlier release that {}; upgrade or stop that router first",
          member.id, member.address, ability.without_it);
    }
  }
  return {};
}

}  // namespace treering::coord
