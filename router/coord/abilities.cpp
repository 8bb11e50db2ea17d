#include "coord/abilities.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <functional>

namespace treering::coord {
namespace {

/// Whether the change adds a shard that meets the test.
bool adds_shard(const Transition& transition, const std::function<bool(const config::Shard&)>& test) {
  const auto is_such = [&](const config::Shard& shard) {
    return std::ranges::count(transition.stored.shards, shard.name, &config::Shard::name) == 0 && test(shard);
  };
  return transition.next.change && std::ranges::any_of(transition.next.change->target, is_such);
}

bool adds_shard_with_sentinels(const Transition& transition) {
  return adds_shard(transition, [](const config::Shard& shard) { return !shard.sentinels.empty(); });
}

/// A router with one login for all shards has one that the present shards accept.
bool adds_shard_with_own_login(const Transition& transition) {
  return adds_shard(transition, [&transition](const config::Shard& added) {
    return std::ranges::any_of(transition.stored.shards, [&](const config::Shard& present) {
      return transition.backend.login_for(present.name) != transition.backend.login_for(added.name);
    });
  });
}

bool has_other_sentinels(const std::vector<config::Shard>& next, const std::vector<config::Shard>& stored) {
  return std::ranges::any_of(next, [&stored](const config::Shard& shard) {
    const auto before = std::ranges::find(stored, shard.name, &config::Shard::name);
    return before != stored.end() &&
           (before->primary != shard.primary || !std::ranges::is_permutation(before->sentinels, shard.sentinels));
  });
}

/// A shard that is being added counts too: a router that takes the change over may have sentinels for it.
bool alters_sentinels(const Transition& transition) {
  const topology::Record& stored = transition.stored;
  const topology::Record& next = transition.next;
  return has_other_sentinels(next.shards, stored.shards) ||
         (stored.change && has_other_sentinels(next.change ? next.change->target : next.shards, stored.change->target));
}

constexpr auto all_abilities = std::to_array<Ability>({
    {"sentinels", adds_shard_with_sentinels, Consequence::refusal, "cannot find a new shard through its sentinels"},
    {"sentinels", alters_sentinels, Consequence::warning,
     "keeps a shard's sentinels as they were at its start, and could miss a failover and lose writes"},
    {"shard_logins", adds_shard_with_own_login, Consequence::refusal,
     "cannot sign in to a shard that has a password of its own"},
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

std::vector<Ability> needed_abilities(const Transition& transition, Consequence consequence) {
  std::vector<Ability> needed;
  for (const Ability& ability : all_abilities) {
    if (ability.consequence == consequence && ability.is_needed(transition)) needed.push_back(ability);
  }
  return needed;
}

std::string objection(std::span<const Ability> needed, const Member& router) {
  for (const Ability& ability : needed) {
    if (router.follows && router.follows->contains(ability.name)) continue;
    return fmt::format(
        "router {} ({}) reaches no shard, or is of an earlier release that {}; upgrade or stop that router", router.id,
        router.address, ability.without_it);
  }
  return {};
}

}  // namespace treering::coord
