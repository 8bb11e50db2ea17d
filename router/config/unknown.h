#pragma once

#include <string_view>

#include "config/value.h"

namespace treering::config {

/// Throws an Error for a name that `section` lacks, with the setting that was probably meant or its proper place.
/// The section is empty for the top of the file, and "shard" for a [[shard]].
[[noreturn]] void refuse_unknown(const Value& value, std::string_view section);

}  // namespace treering::config
