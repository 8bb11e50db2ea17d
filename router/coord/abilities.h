#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "coord/member.h"
#include "topology/record.h"

/// Routers of different releases serve one ring during an upgrade. An *ability* is a kind of change that a running
/// router can follow, and that some earlier release cannot. A new ability is one row in abilities.cpp, with a
/// sign by which `Fleet` can tell that a router has it.
namespace treering::coord {

/// A change, as far as it decides which routers can follow.
struct Transition {
  const topology::Record& stored;
  const topology::Record& next;
  const config::Backend& backend;  ///< how this router signs in to the shards
};

/// What comes of a change that a router in the roster cannot follow.
enum class Consequence : uint8_t {
  refusal,
  /// For a change that this router has made already, by its own configuration. A refusal would not help the earlier
  /// router, and would keep the others from following.
  warning,
};

struct Ability {
  std::string_view name;
  bool (*is_needed)(const Transition& transition);
  Consequence consequence;
  std::string_view without_it;  ///< follows "a release that" in a sentence
};

Abilities own_abilities();
/// Those of every release that probes its shards. The release before them has none.
Abilities abilities_of_probing_releases();

/// What a running router needs in order to go from the stored record to the next.
std::vector<Ability> needed_abilities(const Transition& transition, Consequence consequence);
/// If the router lacks one of them: its name, the reason and the way out. Else empty.
std::string objection(std::span<const Ability> needed, const Member& router);

}  // namespace treering::coord
