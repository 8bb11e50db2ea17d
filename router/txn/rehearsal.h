#pragma once

#include "txn/images.h"
#include "txn/services.h"

/// Runs the commands whose keys are apart, and that have no shortcut, on copies of their keys.
///
/// The copies have the keys' own names, in the reserved database of one shard, and last for one MULTI, so no one else
/// sees them. The keys that have changed are then written back whole, as the transaction's effects. An earlier command
/// that touches one of those keys must run on the copies too. Nothing has changed until the transaction commits, so a
/// rehearsal can be abandoned. It costs time by the size of the values.
namespace treering::txn {

/// Chooses each step's way. Returns a CROSSSLOT if one has none.
std::string choose_ways(Draft& draft, const Services& services);

/// Gives the steps that run on copies their replies and effects. Returns the error, if the transaction cannot go on.
Task<std::string> rehearse(Draft& draft, Images& images, const Services& services);

}  // namespace treering::txn
