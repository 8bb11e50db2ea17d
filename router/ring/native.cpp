#include "ring/native.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace treering::ring {
namespace {

constexpr double points_per_weight = 4096;

size_t point_count(const Member& member) {
  return std::max<size_t>(1, std::llround(member.weight * points_per_weight));
}

// The number goes into the input, not the seed: XXH3 gives short names the same values under different seeds.
std::vector<uint64_t> points_of(const Member& member) {
  constexpr size_t number_bytes = 4;
  std::vector<uint64_t> points(point_count(member));
  std::string input = member.name + std::string(number_bytes, '\0');
  for (size_t number = 0; number < points.size(); ++number) {
    for (size_t i = 0; i < number_bytes; ++i) input[member.name.size() + i] = static_cast<char>(number >> (8 * i));
    points[number] = native_position(input);
  }
  return points;
}

}  // namespace

Circle native_circle(std::span<const Member> members) {
  size_t points = 0;
  for (const Member& member : members) points += point_count(member);
  Circle::Builder builder(points);
  for (const uint32_t index : by_precedence(members)) builder.add(index, points_of(members[index]));
  return std::move(builder).finish();
}

uint64_t native_position(std::string_view bytes) {
  return XXH3_64bits(bytes.data(), bytes.size());
}

}  // namespace treering::ring
