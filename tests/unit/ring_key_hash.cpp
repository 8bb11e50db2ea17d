#include <doctest/doctest.h>

#include <vector>

#include "ring/key_hash.h"

using treering::ring::hash_key;
using treering::ring::KeyHash;

TEST_CASE("ring: each key hash gives twemproxy's value for digits, high bytes and the empty key") {
  struct Vector {
    KeyHash hash;
    uint32_t of_digits;
    uint32_t of_high_bytes;
  };
  const std::vector<Vector> vectors{
      {KeyHash::fnv1a_64, 0x23c6cdfc, 0x8dff2b7c},      {KeyHash::fnv1_64, 0x2bf916d6, 0x93ed805e},
      {KeyHash::fnv1a_32, 0xbb86b11c, 0x4c22ee5c},      {KeyHash::fnv1_32, 0x24148816, 0xcf4cf29e},
      {KeyHash::one_at_a_time, 0xc66b58c5, 0x2c7ac3d4}, {KeyHash::md5, 0x94e7f925, 0xa9561f38},
      {KeyHash::crc16, 0x869031c3, 0x1e92da2a},         {KeyHash::crc32, 0x00004bf4, 0x0000205f},
      {KeyHash::crc32a, 0xcbf43926, 0x205faaaf},        {KeyHash::murmur, 0xb7760690, 0xaac02366},
      {KeyHash::jenkins, 0x19777af6, 0x002bfa60},       {KeyHash::hsieh, 0xe4fc1670, 0xe2f2e1aa},
  };
  for (const Vector& vector : vectors) {
    CAPTURE(vector.hash);
    CHECK(hash_key(vector.hash, "123456789") == vector.of_digits);
    CHECK(hash_key(vector.hash, "\xff\x80\xfe") == vector.of_high_bytes);
    CHECK(hash_key(vector.hash, {}) == 0);
  }
}
