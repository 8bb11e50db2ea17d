#pragma once

#include <string>
#include <string_view>

#include "topology/record.h"

/// A record as JSON. This is a storage format, which docs/contributing/formats.md specifies.
namespace treering::topology {

std::string encode(const Record& record);
/// Throws std::runtime_error with the cause if the text is damaged, or of a newer format.
Record decode(std::string_view text);
/// The same for any two stable rings that place every key alike.
std::string fingerprint(const ring::Rules& rules, const std::vector<config::Shard>& shards);

}  // namespace treering::topology
