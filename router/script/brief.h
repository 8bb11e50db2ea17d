#pragma once

#include <optional>
#include <string>
#include <vector>

#include "topology/topology.h"

namespace treering::script {

/// What the router tells the guard about one call. It goes after the script's own arguments, and is followed by the
/// shard's arcs, or by an empty word if the shard keeps those.
struct Brief {
  enum class Mode : uint8_t {
    fixed,   ///< the script runs once, where it is sent
    seek,    ///< a trial with no effect, which ends at the first key
    roam,    ///< until it has written, it can end and ask to be started again for a key
    copies,  ///< it may touch only its declared keys, and its messages are handed back
  };

  /// A run of strings, each after its length in four bytes, for guard/guard_ring.lua.
  std::string encode(const topology::Topology& topology, unsigned db, unsigned reserved_db,
                     std::string_view arcs_id) const;

  Mode mode = Mode::fixed;
  /// Keys that the shard owns, and that no other shard still has.
  std::vector<std::string> brought = {};
  /// A first key that is used here, away from its owner, for as long as the witness is here: itself, or another key.
  std::optional<std::string> adopted = {};
  std::string witness = {};
};

}  // namespace treering::script
