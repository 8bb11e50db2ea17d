#pragma once

#include <string>
#include <string_view>

#include "router.h"

namespace treering::admin {

constexpr std::string_view tree_legend = "◆ owner   ● holds a copy   ○ holds none";

/// The tree of one entry of RING HOT, with its root at the left. It takes at most 16 lines: what lies deeper is
/// summed up branch by branch.
std::string draw_tree(const Json& hot_key);

}  // namespace treering::admin
