#pragma once

#include <array>
#include <string_view>

/// The words for placements and key hashes, in the order of their enums. Configurations and stored rings use them.
namespace treering::ring {

constexpr auto placement_names = std::to_array<std::string_view>({"native", "ketama", "modula"});
constexpr auto hash_names =
    std::to_array<std::string_view>({"fnv1a_64", "fnv1_64", "fnv1a_32", "fnv1_32", "one_at_a_time", "md5", "crc16",
                                     "crc32", "crc32a", "murmur", "jenkins", "hsieh"});

}  // namespace treering::ring
