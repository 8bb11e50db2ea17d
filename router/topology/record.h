#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "config/config.h"

namespace treering::topology {

enum class State : uint8_t { stable, preparing, moving };
std::string_view name_of(State state);

/// A change of the ring that is under way.
///
/// It goes through stages: at 0 every key is at its old owner, and at the last one at its new owner. Ketama and modula
/// have a stage between, where only the keys that go to a later shard have moved, so that no two shards send to each
/// other at once.
struct Change {
  uint64_t id = 0;
  std::string description;
  std::vector<config::Shard> target;
  unsigned from_stage = 0;
  unsigned to_stage = 1;
  uint64_t fence = 0;  ///< the epoch that the shards' marks must hold for keys to move
  bool aborting = false;
  std::string irreversible;  ///< why it cannot be aborted once keys have moved
  bool no_move = false;
  bool scripts_declare_keys = false;
  uint64_t rate = 0;  ///< keys a second; 0 for no limit
  uint64_t estimated_keys = 0;

  bool goes_back() const { return to_stage < from_stage; }
};

struct EndedChange {
  uint64_t id = 0;
  std::string description;
  bool aborted = false;
  uint64_t moved = 0;
  uint64_t conflicts = 0;
  double seconds = 0;
};

/// All that is stored about a ring. It holds no password.
struct Record {
  std::string ring_id;
  uint64_t epoch = 1;
  State state = State::stable;
  ring::Rules rules;
  std::vector<config::Shard> shards;  ///< during a change, as they were before it
  std::optional<Change> change;
  std::optional<EndedChange> last_change;
  bool has_strays = false;           ///< a change has left keys on shards that no longer own them
  std::vector<std::string> retired;  ///< "name=address" of the latest shards to be removed
};

/// The first difference between two sets of rules, as "hash_tag is ... and not ...", or nothing.
std::string difference(const ring::Rules& one, const ring::Rules& other);
/// "a=10.0.0.1:6379 b=10.0.0.2:6379(weight 2)"
std::string describe(const std::vector<config::Shard>& shards);

}  // namespace treering::topology
