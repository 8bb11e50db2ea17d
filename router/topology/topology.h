#pragma once

#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "ring/ring.h"
#include "topology/record.h"

namespace treering::topology {

/// Two positions in a topology's shards.
struct Path {
  uint32_t from;
  uint32_t to;

  bool moves() const { return from != to; }
  auto operator<=>(const Path&) const = default;
};

/// A record with its rings. It never changes, so threads share it freely.
class Topology {
 public:
  /// Rings that `previous` has are not built again. Throws std::invalid_argument if the shards make no ring.
  explicit Topology(Record record, const Topology* previous = nullptr);

  const Record& record() const { return record_; }
  uint64_t epoch() const { return record_.epoch; }
  State state() const { return record_.state; }
  const std::string& fingerprint() const { return fingerprint_; }  ///< empty unless it is stable
  /// During a change, those before it and then the one that it adds, with the weights that they are heading for.
  const std::vector<config::Shard>& shards() const { return shards_; }
  const ring::Ring& ring() const { return *before_; }
  /// A shard's fraction of the ring that it is heading for.
  double share(size_t shard) const { return shares_[shard]; }

  /// Where requests for a key go. While keys move that is the destination, and the key must be brought there first.
  uint32_t owner(std::string_view key) const { return owner_at(before_->position(key)); }
  uint32_t owner_at(uint64_t position) const {
    if (!after_) return before_->owner_at(position);
    const Path path = path_at(position);
    return state() == State::moving ? path.to : path.from;
  }

  /// Whether a prefix or a hash tag keeps the key with others.
  bool is_grouped(std::string_view key) const {
    const std::string_view part = before_->hashed_part(key);
    return part.data() != key.data() || part.size() != key.size();
  }

  // The rest is only for a topology that is not stable.

  /// What the present pass does with a key.
  Path path(std::string_view key) const { return path_at(before_->position(key)); }
  Path path_at(uint64_t position) const;
  const ring::Ring& target_ring() const { return *after_; }
  /// What the whole change does.
  Path whole_path(std::string_view key) const { return whole_path_at(before_->position(key)); }
  Path whole_path_at(uint64_t position) const {
    return {before_->owner_at(position), shard_after_[after_->owner_at(position)]};
  }
  /// Whether keys can leave or reach a shard in the present direction.
  bool is_source(size_t shard) const { return record_.change->goes_back() ? gains_[shard] : loses_[shard]; }
  bool is_destination(size_t shard) const { return record_.change->goes_back() ? loses_[shard] : gains_[shard]; }
  unsigned last_stage() const { return ring::moves_between_any(record_.rules.placement) ? 2 : 1; }

  /// Every shard, each before all that its keys can move to.
  std::vector<uint32_t> scan_order() const;

 private:
  void compare_rings();

  Record record_;
  std::string fingerprint_;
  std::vector<config::Shard> shards_;
  std::vector<double> shares_;
  std::shared_ptr<const ring::Ring> before_;
  std::shared_ptr<const ring::Ring> after_;
  std::vector<uint32_t> shard_after_;  ///< for each member of the ring after
  std::vector<bool> gains_;
  std::vector<bool> loses_;
};

}  // namespace treering::topology
