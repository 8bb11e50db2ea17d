#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace treering::hot {

/// One key's random tree, after Karger et al., "Consistent Hashing and Random Trees" (STOC 1997). It does no I/O.
///
/// Nodes are numbered level by level from the root, which is the key's owner. Every shard is one leaf, and the inner
/// nodes are spread over the shards by hashing the key with the node's number.
class Tree {
 public:
  /// `shard_at` maps a position on the ring to its shard.
  Tree(uint64_t key_hash, uint32_t owner, uint32_t shards, uint32_t fanout,
       const std::function<uint32_t(uint64_t)>& shard_at);

  /// Sends a read up from a shard's leaf, and returns the first shard on the way that `holds` a copy, or the owner.
  /// Each node that it passes counts it, and asks to `take` a copy once it has passed up `threshold` reads.
  template <typename Holds, typename Take>
  uint32_t climb(uint32_t leaf_shard, uint32_t threshold, Holds holds, Take take) {
    for (uint32_t at = leaf_of(leaf_shard); at != 0; at = parent(at)) {
      Node& node = nodes_[at];
      if (node.shard == nodes_[0].shard || holds(node.shard)) return node.shard;
      if (node.lease != lease_) node = {node.shard, lease_, 0};
      if (++node.passed >= threshold) take(node.shard);
    }
    return nodes_[0].shard;
  }
  /// Sets every count to zero, in constant time.
  void start_lease() { ++lease_; }

  uint32_t size() const { return static_cast<uint32_t>(nodes_.size()); }
  uint32_t parent(uint32_t node) const { return (node - 1) / fanout_; }
  uint32_t shard(uint32_t node) const { return nodes_[node].shard; }
  uint32_t leaf_of(uint32_t shard) const { return leaves_[shard]; }
  /// How many reads the node has passed up in this lease.
  uint32_t passed(uint32_t node) const { return nodes_[node].lease == lease_ ? nodes_[node].passed : 0; }

 private:
  struct Node {
    uint32_t shard;
    uint32_t lease;
    uint32_t passed;
  };

  uint32_t fanout_;
  uint32_t lease_ = 0;
  std::vector<Node> nodes_;
  std::vector<uint16_t> leaves_;
};

}  // namespace treering::hot
