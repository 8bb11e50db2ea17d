#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace treering::ring {

/// twemproxy's key hashes, for ketama and modula placement.
enum class KeyHash {
  fnv1a_64,
  fnv1_64,
  fnv1a_32,
  fnv1_32,
  one_at_a_time,
  md5,
  crc16,
  crc32,
  crc32a,
  murmur,
  jenkins,
  hsieh
};

/// The value that twemproxy computes on x86-64, on any machine. The empty key gives 0.
uint32_t hash_key(KeyHash hash, std::string_view key);

/// The MD5 digest as four little-endian words.
std::array<uint32_t, 4> md5_words(std::string_view bytes);

}  // namespace treering::ring
