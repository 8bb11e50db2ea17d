#pragma once

#include <atomic>
#include <memory>
#include <stdexcept>
#include <vector>

#include "reshard/transfer/turnstile.h"
#include "shard/batch.h"

namespace treering::reshard {

/// Why a change is refused, or cannot go on just now.
struct Obstacle : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// For an error that a shard has answered with.
Obstacle refusal_by(const shard::Pool& pool, std::string_view error);
/// The reply. Throws an Obstacle that names the shard if it is an error.
resp::Value expect(const shard::Answer& answer, const shard::Pool& pool);

/// What all threads share about the changes of one run of the router.
struct Tally {
  std::atomic<uint64_t> moved = 0;
  std::atomic<uint64_t> conflicts = 0;
  Turnstile turnstile;
};

/// How much of a source is known to have left it.
enum class Cleared : uint8_t { nothing, grouped_keys, everything };

/// What all threads share about one epoch of a change.
struct Pass {
  Pass(Tally& totals, size_t shards) : tally(totals), cleared(shards) {}

  Tally& tally;
  std::vector<std::atomic<Cleared>> cleared;  ///< by shard
};

}  // namespace treering::reshard
