#include "hot/tree.h"

#include <array>
#include <bit>
#include <numeric>

#include "ring/native.h"

namespace treering::hot {
namespace {

uint64_t node_hash(uint64_t key_hash, uint64_t node) {
  const auto bytes = std::bit_cast<std::array<char, 16>>(std::array{key_hash, node});
  return ring::native_position({bytes.data(), bytes.size()});
}

}  // namespace

Tree::Tree(uint64_t key_hash, uint32_t owner, uint32_t shards, uint32_t fanout,
           const std::function<uint32_t(uint64_t)>& shard_at)
    : fanout_(fanout), leaves_(shards) {
  // The fewest inner nodes whose children, less those that are inner themselves, number at least `shards`.
  const uint32_t inner = std::max(1U, (shards - 1 + fanout - 2) / (fanout - 1));
  nodes_.resize(inner + shards);
  nodes_[0].shard = owner;
  for (uint32_t node = 1; node < inner; ++node) nodes_[node].shard = shard_at(node_hash(key_hash, node));

  std::iota(leaves_.begin(), leaves_.end(), inner);
  for (uint32_t shard = 1; shard < shards; ++shard) {
    std::swap(leaves_[shard], leaves_[node_hash(key_hash, inner + shard) % (shard + 1)]);
  }
  for (uint32_t shard = 0; shard < shards; ++shard) nodes_[leaves_[shard]].shard = shard;
}

}  // namespace treering::hot
