// Prints one JSON object a line: what a native ring of each size costs, and how evenly it spreads keys.

#include <fmt/core.h>

#include <algorithm>
#include <ctime>
#include <limits>
#include <string>
#include <vector>

#include "ring/ring.h"

namespace {

using treering::ring::Member;
using treering::ring::Ring;

constexpr size_t key_count = 1'000'000;
constexpr int rounds = 5;

/// The least CPU time, in seconds, that the work takes in several rounds.
template <typename Work>
double best_seconds(Work work) {
  double best = std::numeric_limits<double>::infinity();
  for (int round = 0; round < rounds; ++round) {
    const std::clock_t start = std::clock();
    work();
    best = std::min(best, static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);
  }
  return best;
}

std::vector<Member> members_of(size_t count, const std::vector<double>& weights) {
  std::vector<Member> members(count);
  for (size_t i = 0; i < count; ++i) members[i] = {fmt::format("shard-{}", i), weights[i % weights.size()]};
  return members;
}

/// The greatest ratio of a member's part of the circle to its part of the weight.
double fullest_share(const std::vector<Member>& members) {
  const Ring ring({}, members);
  const double total = treering::ring::total_weight(members);
  double fullest = 0;
  for (size_t i = 0; i < members.size(); ++i) fullest = std::max(fullest, ring.shares()[i] * total / members[i].weight);
  return fullest;
}

}  // namespace

int main() {
  std::vector<std::string> keys(key_count);
  for (size_t i = 0; i < key_count; ++i) keys[i] = fmt::format("key:{:010}", i);

  for (const size_t shards : {4, 16, 100, 1000}) {
    const std::vector<Member> members = members_of(shards, {1});
    const double build = best_seconds([&] { const Ring built({}, members); });
    const Ring ring({}, members);
    [[maybe_unused]] volatile uint32_t sink = 0;
    const double lookups = best_seconds([&] {
      for (const std::string& key : keys) sink = ring.owner(key);
    });
    fmt::print(R"({{"shards": {}, "lookup_ns": {:.1f}, "build_ms": {:.2f}, "fullest_share": {:.4f}}})"
               "\n",
               shards, lookups * 1e9 / key_count, build * 1e3, fullest_share(members_of(shards, {1, 2, 3, 4})));
  }
}
