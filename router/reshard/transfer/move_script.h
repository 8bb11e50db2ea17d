#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "resp/value.h"

namespace treering::reshard {

/// A key that was on both its source and its destination.
struct Conflict {
  std::string key;
  std::string kept_as;  ///< the name of the source's value, in the source's reserved database
};

/// The reply of move_keys.lua.
struct MoveResult {
  enum class Verdict : uint8_t {
    done,
    held,        ///< a `SourceHold` is in force
    stalled,     ///< an earlier MIGRATE may still land
    unmarked,    ///< the source's mark is missing, too old, or from an earlier server
    superseded,  ///< the source is marked by a later epoch, or by another ring
    timed_out,   ///< this call's MIGRATE did, and has stalled the source
    failed,      ///< MIGRATE gave any other error
    refused,     ///< the script itself ended in an error
  };

  static MoveResult decode(resp::Value reply);

  Verdict verdict = Verdict::refused;
  std::string error;  ///< for `timed_out`, `failed` and `refused`
  std::string stall;  ///< for `stalled`: a token, and then the name of the destination if that is known

  // For `done`.
  size_t dealt_with = 0;  ///< this many of the keys, from the first on, are no longer on the source
  size_t found = 0;       ///< how many of those the source had
  size_t bytes = 0;
  std::string lone_key;  ///< the key, if only one was found

  std::vector<Conflict> conflicts;  ///< also from a call that went on to time out or fail
};

}  // namespace treering::reshard
