// Native placement against Karger et al., "Consistent Hashing and Random Trees" (STOC 1997).

#include <doctest/doctest.h>

#include <algorithm>
#include <bitset>
#include <cmath>
#include <numeric>
#include <random>

#include "ring_samples.h"

using namespace treering::ring;
using namespace treering::ring::samples;

namespace {

constexpr size_t key_count = 40'000;

/// The arcs of p random points sum to their mean with a relative variance of 1/p, and a count with mean c adds 1/c.
/// Allows four standard deviations.
void check_count(size_t count, double fraction, double weight) {
  const double expected = fraction * key_count;
  const double deviation = expected * std::sqrt(1 / (4096 * weight) + 1 / expected);
  CHECK(std::abs(static_cast<double>(count) - expected) < 4 * deviation);
}

/// The keys that change owner between two lists, which must all leave `from` or all reach `to`; "" stands for any.
size_t moved_keys(const std::vector<Member>& before, const std::vector<Member>& after, const std::string& from,
                  const std::string& to) {
  const Ring old_ring({}, before);
  const Ring new_ring({}, after);
  size_t moved = 0;
  size_t strays = 0;
  for (const std::string& key : text_keys(key_count)) {
    const std::string& source = before[old_ring.owner(key)].name;
    const std::string& destination = after[new_ring.owner(key)].name;
    if (source == destination) continue;
    ++moved;
    if ((!from.empty() && source != from) || (!to.empty() && destination != to)) ++strays;
  }
  CHECK(strays == 0);
  return moved;
}

}  // namespace

TEST_CASE("ring: each of n equal shards holds m/n keys") {
  const std::vector<std::string> keys = text_keys(key_count);
  for (const size_t shards : {1, 2, 5, 32}) {
    for (const size_t count : keys_per_member(Ring({}, numbered(shards)), keys)) {
      check_count(count, 1 / static_cast<double>(shards), 1);
    }
  }
}

TEST_CASE("ring: keys follow weights") {
  const std::vector<Member> members = numbered(5, {0.25, 0.75, 1, 3, 5});
  const std::vector<size_t> counts = keys_per_member(Ring({}, members), text_keys(key_count));
  for (size_t i = 0; i < members.size(); ++i) check_count(counts[i], members[i].weight / 10, members[i].weight);
}

TEST_CASE("ring: an added shard takes m/(n+1) keys, and no other key moves") {
  for (const size_t shards : {1, 4, 15}) {
    const std::vector<Member> after = numbered(shards + 1);
    check_count(moved_keys(numbered(shards), after, "", after.back().name), 1 / static_cast<double>(shards + 1), 1);
  }
}

TEST_CASE("ring: a removed shard gives up its keys, and no other key moves") {
  std::vector<Member> after = numbered(8);
  after.erase(after.begin() + 2);
  check_count(moved_keys(numbered(8), after, "shard-2", ""), 1.0 / 8, 1);
}

TEST_CASE("ring: a new weight moves keys only to or from that shard") {
  std::vector<Member> after = numbered(4);
  after[1].weight = 3;
  check_count(moved_keys(numbered(4), after, "", "shard-1"), 3.0 / 6 - 1.0 / 4, 1);
  after[1].weight = 0.5;
  check_count(moved_keys(numbered(4), after, "shard-1", ""), 1.0 / 4 - 0.5 / 3.5, 0.5);
}

TEST_CASE("ring: the fullest of 16 shards of mixed weights holds at most 1.06 of its share") {
  for (int seed = 0; seed < 8; ++seed) {
    CAPTURE(seed);
    const std::vector<Member> members = numbered(16, {1, 2, 3, 4}, "10.0." + std::to_string(seed) + ".");
    const Ring ring({}, members);
    for (size_t i = 0; i < members.size(); ++i) CHECK(ring.shares()[i] <= 1.06 * members[i].weight / 40);
  }
}

TEST_CASE("ring: the order of the list has no effect") {
  std::mt19937_64 random(3);
  for (const Placement placement : {Placement::native, Placement::ketama}) {
    const std::vector<Member> members = numbered(20, {0.1, 0.7, 1.3});
    std::vector<Member> shuffled = members;
    std::shuffle(shuffled.begin(), shuffled.end(), random);
    const Ring ring({.placement = placement}, members);
    const Ring other({.placement = placement}, shuffled);
    const std::vector<std::string> keys = text_keys(5000);
    CHECK(std::all_of(keys.begin(), keys.end(), [&](const std::string& key) {
      return members[ring.owner(key)].name == shuffled[other.owner(key)].name;
    }));
  }
}

TEST_CASE("ring: spread and load stay logarithmic when each router knows half of the shards") {
  constexpr size_t shards = 64;
  constexpr size_t views = 32;
  // The paper's t log C, where a view holds 1/t of C shards. Hashing modulo a view's size gives about 25.
  constexpr size_t bound = size_t{2} * 6;
  const std::vector<Member> members = numbered(shards, {0.125});
  const std::vector<std::string> keys = text_keys(4096);
  std::vector<std::bitset<shards>> homes(keys.size());
  std::vector<size_t> order(shards);
  std::iota(order.begin(), order.end(), 0);
  std::mt19937_64 random(4);
  for (size_t i = 0; i < views; ++i) {
    std::shuffle(order.begin(), order.end(), random);
    std::vector<Member> view(shards / 2);
    for (size_t j = 0; j < view.size(); ++j) view[j] = members[order[j]];
    const Ring ring({}, view);
    for (size_t key = 0; key < keys.size(); ++key) homes[key].set(order[ring.owner(keys[key])]);
  }

  size_t spread = 0;
  std::vector<size_t> loads(shards);
  for (const auto& home : homes) {
    spread = std::max(spread, home.count());
    for (size_t shard = 0; shard < shards; ++shard) loads[shard] += home[shard] ? 1 : 0;
  }
  CHECK(spread <= bound);
  CHECK(*std::max_element(loads.begin(), loads.end()) <= bound * keys.size() / shards);
}

TEST_CASE("ring: the most shards at the greatest total weight share the circle evenly") {
  const Ring ring({}, numbered(max_members, {max_total_weight / max_members}));
  const auto [least, most] = std::minmax_element(ring.shares().begin(), ring.shares().end());
  // 16,384 points each give a standard deviation of 1/128; five of them cover 1,024 shards.
  CHECK(*least * max_members > 1 - 5.0 / 128);
  CHECK(*most * max_members < 1 + 5.0 / 128);
  CHECK(std::accumulate(ring.shares().begin(), ring.shares().end(), 0.0) == doctest::Approx(1));
}
