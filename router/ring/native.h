#pragma once

#include <span>
#include <string_view>

#include "ring/circle.h"
#include "ring/members.h"

namespace treering::ring {

/// The points of native placement, as docs/contributing/placement.md specifies them, for members that pass
/// check_members.
Circle native_circle(std::span<const Member> members);

/// Where bytes fall on a native circle: their 64-bit XXH3.
uint64_t native_position(std::string_view bytes);

}  // namespace treering::ring
