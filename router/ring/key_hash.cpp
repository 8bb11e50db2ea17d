#include "ring/key_hash.h"

// OpenSSL 3's own way to a digest allocates on every call; the 1.1 interface works on the stack.
#define OPENSSL_API_COMPAT 10101
#include <openssl/md5.h>
#include <zlib.h>

#include <bit>

namespace treering::ring {
namespace {

/// A byte as C widens a signed char.
constexpr uint32_t sign_extended(char byte) {
  const uint32_t value = static_cast<uint8_t>(byte);
  return value < 0x80 ? value : value | 0xffffff00U;
}

/// The little-endian number in `width` bytes from `offset`, reading zeros past the end.
constexpr uint32_t word_at(std::string_view bytes, size_t offset, size_t width = 4) {
  uint32_t word = 0;
  for (size_t i = 0; i < width && offset + i < bytes.size(); ++i) {
    word |= uint32_t{static_cast<uint8_t>(bytes[offset + i])} << (8 * i);
  }
  return word;
}

struct Fnv {
  uint32_t basis;
  uint32_t prime;
};
constexpr Fnv fnv_32{0x811c9dc5, 0x01000193};
constexpr Fnv fnv_64_low_half{0x84222325, 0x1b3};

uint32_t fnv1(Fnv fnv, std::string_view key) {
  uint32_t state = fnv.basis;
  for (const char byte : key) state = (state * fnv.prime) ^ sign_extended(byte);
  return state;
}

uint32_t fnv1a(Fnv fnv, std::string_view key) {
  uint32_t state = fnv.basis;
  for (const char byte : key) state = (state ^ sign_extended(byte)) * fnv.prime;
  return state;
}

uint32_t one_at_a_time(std::string_view key) {
  uint32_t state = 0;
  for (const char byte : key) {
    state += sign_extended(byte);
    state += state << 10;
    state ^= state >> 6;
  }
  state += state << 3;
  state ^= state >> 11;
  return state + (state << 15);
}

constexpr std::array<uint16_t, 256> xmodem_table = [] {
  std::array<uint16_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    uint32_t remainder = byte << 8;
    for (int bit = 0; bit < 8; ++bit) remainder = (remainder << 1) ^ ((remainder & 0x8000) != 0 ? 0x1021 : 0);
    table[byte] = static_cast<uint16_t>(remainder);
  }
  return table;
}();

uint32_t unmasked_crc16(std::string_view key) {
  uint32_t state = 0;
  for (const char byte : key) state = (state << 8) ^ xmodem_table[((state >> 8) ^ sign_extended(byte)) & 0xff];
  return state;
}

uint32_t full_crc32(std::string_view key) {
  return static_cast<uint32_t>(crc32_z(0, reinterpret_cast<const Bytef*>(key.data()), key.size()));
}

uint32_t murmur2(std::string_view key) {
  constexpr uint32_t multiplier = 0x5bd1e995;
  const auto length = static_cast<uint32_t>(key.size());
  uint32_t state = (0xdeadbeef * length) ^ length;
  for (; key.size() >= 4; key.remove_prefix(4)) {
    const uint32_t word = word_at(key, 0) * multiplier;
    state = (state * multiplier) ^ ((word ^ (word >> 24)) * multiplier);
  }
  if (!key.empty()) state = (state ^ word_at(key, 0)) * multiplier;
  state = (state ^ (state >> 13)) * multiplier;
  return state ^ (state >> 15);
}

uint32_t lookup3(std::string_view key) {
  constexpr std::array mix_rotations{4, 6, 8, 16, 19, 4};
  constexpr std::array final_rotations{14, 11, 25, 16, 4, 14, 24};
  std::array<uint32_t, 3> state{};
  state.fill(0xdeadbeef + static_cast<uint32_t>(key.size()) + 13);
  const auto absorb = [&] {
    for (size_t i = 0; i < 3; ++i) state[i] += word_at(key, 4 * i);
  };

  for (; key.size() > 12; key.remove_prefix(12)) {
    absorb();
    for (size_t step = 0; step < mix_rotations.size(); ++step) {
      uint32_t& target = state[step % 3];
      uint32_t& source = state[(step + 2) % 3];
      target = (target - source) ^ std::rotl(source, mix_rotations[step]);
      source += state[(step + 1) % 3];
    }
  }
  absorb();
  for (size_t step = 0; step < final_rotations.size(); ++step) {
    uint32_t& target = state[(step + 2) % 3];
    const uint32_t source = state[(step + 1) % 3];
    target = (target ^ source) - std::rotl(source, final_rotations[step]);
  }
  return state[2];
}

uint32_t super_fast_hash(std::string_view key) {
  uint32_t state = 0;
  for (; key.size() >= 4; key.remove_prefix(4)) {
    state += word_at(key, 0, 2);
    state ^= (state << 16) ^ (word_at(key, 2, 2) << 11);
    state += state >> 11;
  }
  state += word_at(key, 0, 2);
  if (key.size() == 3) {
    state ^= (state << 16) ^ (sign_extended(key[2]) << 18);
    state += state >> 11;
  } else if (key.size() == 2) {
    state ^= state << 11;
    state += state >> 17;
  } else if (key.size() == 1) {
    state ^= state << 10;
    state += state >> 1;
  }
  state ^= state << 3;
  state += state >> 5;
  state ^= state << 4;
  state += state >> 17;
  state ^= state << 25;
  return state + (state >> 6);
}

}  // namespace

std::array<uint32_t, 4> md5_words(std::string_view bytes) {
  std::array<char, MD5_DIGEST_LENGTH> digest{};
  MD5_CTX context;
  MD5_Init(&context);
  MD5_Update(&context, bytes.data(), bytes.size());
  MD5_Final(reinterpret_cast<unsigned char*>(digest.data()), &context);
  const std::string_view view(digest.data(), digest.size());
  return {word_at(view, 0), word_at(view, 4), word_at(view, 8), word_at(view, 12)};
}

uint32_t hash_key(KeyHash hash, std::string_view key) {
  if (key.empty()) return 0;
  switch (hash) {
    case KeyHash::fnv1a_64:
      return fnv1a(fnv_64_low_half, key);
    case KeyHash::fnv1_64:
      return fnv1(fnv_64_low_half, key);
    case KeyHash::fnv1a_32:
      return fnv1a(fnv_32, key);
    case KeyHash::fnv1_32:
      return fnv1(fnv_32, key);
    case KeyHash::one_at_a_time:
      return one_at_a_time(key);
    case KeyHash::md5:
      return md5_words(key)[0];
    case KeyHash::crc16:
      return unmasked_crc16(key);
    case KeyHash::crc32:
      return (full_crc32(key) >> 16) & 0x7fff;
    case KeyHash::crc32a:
      return full_crc32(key);
    case KeyHash::murmur:
      return murmur2(key);
    case KeyHash::jenkins:
      return lookup3(key);
    case KeyHash::hsieh:
      return super_fast_hash(key);
  }
  __builtin_unreachable();
}

}  // namespace treering::ring
