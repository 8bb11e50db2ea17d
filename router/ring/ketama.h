#pragma once

#include <span>
#include <string_view>

#include "ring/circle.h"
#include "ring/key_hash.h"
#include "ring/members.h"

namespace treering::ring {

/// twemproxy's points, as docs/contributing/placement.md specifies them, for members that pass check_members. Only the
/// top 32 bits of a position decide its owner. Throws std::invalid_argument if the weights vanish as 32-bit floats.
Circle ketama_circle(std::span<const Member> members);

/// Where bytes fall on a ketama circle.
inline uint64_t ketama_position(KeyHash hash, std::string_view bytes) {
  return uint64_t{hash_key(hash, bytes)} << 32;
}

}  // namespace treering::ring
