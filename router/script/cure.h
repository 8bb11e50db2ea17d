#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace treering::script {

/// What `colocate` needs to keep some keys, and others like them, on one shard. It is the prefix that they share, up to
/// its last colon if it has one. If they share none, it is the members of a group: each key up to its first colon or
/// closing brace. Empty if that would take more than eight, or bytes that are not plain ASCII.
std::vector<std::string> curing_prefixes(std::span<const std::string_view> keys);

/// The same as a line of the configuration, such as `colocate = ["bull:q:"]` or `colocate = [["a:", "b:"]]`, or empty.
std::string curing_line(std::span<const std::string_view> keys);

}  // namespace treering::script
