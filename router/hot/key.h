#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/text.h"
#include "hot/tree.h"
#include "hot/versions.h"
#include "shard/pool.h"

namespace treering::hot {

/// A time until which something read from a key's owner may be used, provided that the key's version is the same.
struct Validity {
  uint64_t version = 0;
  net::Time until{};
  bool until_expiry = false;  ///< the key itself expires then, or soon after

  /// From the reply to a PTTL that was sent at `asked_at`.
  static Validity from(uint64_t version, net::Time asked_at, net::Time longest, int64_t pttl) {
    constexpr net::Time longest_turn{1000};
    const bool expires = pttl >= 0 && net::Time(pttl) <= longest + longest_turn;
    return {version, asked_at + (expires ? std::min(net::Time(pttl - 1), longest) : longest), expires};
  }
  /// The loop's time lags by up to a turn, which matters only for an expiry.
  bool covers(Stamp stamp, const net::Loop& loop) const {
    return stamp.version == version && (until_expiry ? net::Loop::clock() : loop.now()) < until;
  }
};

/// One value of a hot key, and its copies.
struct Lease {
  /// From `filling` on, a copy counts against its shard's `CopyBudget`.
  enum class Copy : uint8_t { none, wanted, declined, filling, ready, lost };

  uint64_t key_hash = 0;
  Validity validity;
  net::Time serve_until{};  ///< a little early, so that reads on their way still find the copy
  bool over = false;
  std::string name;                ///< of its copies; no shard gets it twice
  std::string dump;                ///< empty until the owner has answered
  std::string release;             ///< of the owner's Redis
  bool keeps_field_order = false;  ///< it is a packed hash, and so is every copy
  size_t bytes = 0;
  std::vector<Copy> copies;  ///< by shard
  uint64_t served = 0;
  uint64_t spent = 0;  ///< commands

  bool is_string() const { return dump.starts_with('\0'); }
  /// A ziplist or a listpack. Any other hash, of whatever type a newer Redis adds, may list its fields in another order
  /// on each server.
  bool is_packed_hash() const { return dump.starts_with('\x0d') || dump.starts_with('\x10'); }
};

struct SharedRead;
using SharedReads = std::unordered_map<std::string, std::shared_ptr<SharedRead>, TextHash, std::equal_to<>>;

/// What one worker keeps about a hot key.
struct Key : std::enable_shared_from_this<Key> {
  std::string name;
  unsigned db = 0;
  uint64_t hash = 0;
  uint32_t owner = 0;

  uint64_t reads = 0;  ///< in this period
  double rate = 0;     ///< reads a second

  // For Copies.
  uint64_t version = 0;  ///< that the tree's counts are for
  std::optional<Tree> tree;
  std::shared_ptr<Lease> lease;
  net::Time counting_until{};
  uint32_t cost = 1;  ///< multiplies the threshold
  std::optional<size_t> bytes;
  net::Time rest{};
  net::Time rest_until{};

  // For Memory.
  std::array<SharedReads, 2> shared_reads;  ///< by protocol, then by command
  Validity known;
  bool asking = false;
  uint64_t expiry_holds_until = 0;  ///< the last version that the question on its way will speak for
  uint64_t seen_version = 0;
  net::Time changed_at{};
  net::Time unkept_until{};
  /// Every write up to this version is complete, or ahead of anything that is now sent on this lane.
  uint64_t ordered_version = 0;
  const shard::Lane* ordered_lane = nullptr;
};

}  // namespace treering::hot
