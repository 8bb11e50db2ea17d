#include "ring/ketama.h"

#include <fmt/core.h>

#include <cmath>
#include <stdexcept>
#include <utility>

namespace treering::ring {
namespace {

constexpr size_t points_per_member = 160;
constexpr size_t points_per_digest = 4;

// Every step rounds to a float, as in twemproxy: 25 equal members get 39 digests each, not 40.
size_t digest_count(float weight, float total, size_t members) {
  const float share = weight / total;
  const float points = share * float{points_per_member};
  const float digests = points / float{points_per_digest};
  return static_cast<size_t>(digests * static_cast<float>(members));
}

std::vector<uint64_t> points_of(std::string_view name, size_t digests) {
  std::vector<uint64_t> points;
  points.reserve(digests * points_per_digest);
  for (size_t number = 0; number < digests; ++number) {
    for (const uint32_t word : md5_words(fmt::format("{}-{}", name, number))) {
      points.push_back((uint64_t{word} << 32) | UINT32_MAX);
    }
  }
  return points;
}

}  // namespace

Circle ketama_circle(std::span<const Member> members) {
  const auto total = static_cast<float>(total_weight(members));
  if (!std::isnormal(total)) {
    throw std::invalid_argument("the weights are too small for ketama placement; scale them up");
  }
  Circle::Builder builder(members.size() * points_per_member);
  for (const uint32_t index : by_precedence(members)) {
    const Member& member = members[index];
    builder.add(index, points_of(member.name, digest_count(static_cast<float>(member.weight), total, members.size())));
  }
  return std::move(builder).finish();
}

}  // namespace treering::ring
