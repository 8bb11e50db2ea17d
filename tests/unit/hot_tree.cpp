#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <set>

#include "hot/tree.h"

namespace {

using treering::hot::Tree;

Tree even_tree(uint64_t key, uint32_t shards, uint32_t fanout) {
  return {key, static_cast<uint32_t>(key % shards), shards, fanout,
          [shards](uint64_t position) { return static_cast<uint32_t>(position % shards); }};
}

/// One lease in which copies arrive at once.
struct SimulatedLease {
  SimulatedLease(Tree& tree, uint32_t shards, uint32_t threshold, uint32_t reads)
      : holds(shards), served(shards), passed_to(shards) {
    std::mt19937 dice(shards);
    tree.start_lease();
    for (uint32_t read = 0; read < reads; ++read) {
      const auto has_copy = [&](uint32_t shard) { return holds[shard] != 0; };
      ++served[tree.climb(static_cast<uint32_t>(dice() % shards), threshold, has_copy,
                          [&](uint32_t shard) { holds[shard] = 1; })];
    }
    for (uint32_t node = 1; node < tree.size(); ++node) passed_to[tree.shard(tree.parent(node))] += tree.passed(node);
  }

  std::vector<uint32_t> holds;
  std::vector<uint32_t> served;
  std::vector<uint32_t> passed_to;
};

}  // namespace

TEST_CASE("a tree has its owner for the root, every shard as one leaf, and the least depth") {
  for (const uint32_t shards : {1U, 2U, 3U, 5U, 16U, 17U, 100U, 1024U}) {
    for (const uint32_t fanout : {2U, 3U, 8U, 1024U}) {
      CAPTURE(shards);
      CAPTURE(fanout);
      const Tree tree = even_tree(12345, shards, fanout);
      CHECK(tree.shard(0) == 12345 % shards);
      std::vector<uint32_t> children(tree.size());
      for (uint32_t node = 1; node < tree.size(); ++node) ++children[tree.parent(node)];
      CHECK(std::ranges::max(children) <= fanout);
      CHECK(std::ranges::count(children, 0) == shards);
      uint32_t least_depth = 1;
      for (uint64_t reach = fanout; reach < shards; reach *= fanout) ++least_depth;
      for (uint32_t shard = 0; shard < shards; ++shard) {
        uint32_t depth = 0;
        for (uint32_t node = tree.leaf_of(shard); node != 0; node = tree.parent(node)) ++depth;
        CHECK(depth <= least_depth);
        CHECK(children[tree.leaf_of(shard)] == 0);
        CHECK(tree.shard(tree.leaf_of(shard)) == shard);
      }
    }
  }
}

TEST_CASE("keys with one owner have different trees") {
  std::set<uint32_t> first_children;
  std::set<uint32_t> leaves;
  for (uint64_t key = 0; key < 500; ++key) {
    const Tree tree = even_tree(key * 16, 16, 2);
    first_children.insert(tree.shard(1));
    leaves.insert(tree.leaf_of(0));
  }
  CHECK(first_children.size() == 16);
  CHECK(leaves.size() == 16);
}

TEST_CASE("no copy is taken below the threshold, and a new lease counts from zero") {
  Tree tree = even_tree(7, 64, 2);
  for (int lease = 0; lease < 20; ++lease) CHECK(std::ranges::max(SimulatedLease(tree, 64, 8, 7).holds) == 0);
  CHECK(std::ranges::max(SimulatedLease(tree, 64, 8, 64).holds) == 1);
}

// A node gets at most q reads from each of its d children, and with high probability a shard stands for no more than
// 3 ln n / ln ln n of n nodes that are thrown at random.
TEST_CASE("the reads passed up to a shard in one lease meet the paper's bound, however many there are") {
  for (const uint32_t shards : {16U, 64U, 256U, 1024U}) {
    for (const uint32_t fanout : {2U, 4U}) {
      for (const uint32_t threshold : {1U, 8U}) {
        CAPTURE(shards);
        CAPTURE(fanout);
        CAPTURE(threshold);
        const double bound = 3.0 * fanout * threshold * std::log(shards) / std::log(std::log(shards));
        for (uint64_t key = 0; key < 5; ++key) {
          Tree tree = even_tree(key, shards, fanout);
          const SimulatedLease lease(tree, shards, threshold, 400 * shards);
          CHECK(std::ranges::max(lease.passed_to) <= bound);
          CHECK(std::ranges::count(lease.holds, 1) == shards - 1);
          // Its own leaf gives a shard 400 reads on average, with a deviation of 20.
          CHECK(std::ranges::max(lease.served) <= 500 + bound);
        }
      }
    }
  }
}
