#pragma once

#include <atomic>

#include "base/charge.h"
#include "route/context.h"

namespace treering::route {

/// One worker's part in keeping all workers' memory within `limits.memory`.
///
/// What counts is each thread's total of `Charge`, so shared bytes count once, and so do requests and replies on the
/// lanes. A worker adds its total to the router's only when that has moved by a step. Past the limit, the worker that
/// has the client which holds the most closes it.
class Budget {
 public:
  explicit Budget(Context& context);

  /// May close any of this worker's clients.
  void check() {
    const ptrdiff_t drift = Charge::thread_total() - checked_at_;
    if (drift > step_ || drift < -step_) report();
  }
  /// For each turn of the loop. It also follows the setting.
  void review();
  /// Tells what a client holds, or is about to.
  void note(size_t holding) {
    if (holding > largest_.load(std::memory_order_relaxed)) largest_.store(holding, std::memory_order_relaxed);
  }
  size_t limit() const { return limit_; }

  /// Bytes of closed clients' requests that the shards have not answered.
  size_t left_behind = 0;

 private:
  void follow_setting();
  void report();
  size_t publish();
  void shed();
  Budget* largest_elsewhere() const;
  void ask_to_shed();

  Context& context_;
  size_t setting_ = 0;
  size_t limit_ = 0;  ///< 0 until the worker's first turn
  ptrdiff_t step_ = PTRDIFF_MAX;
  ptrdiff_t checked_at_ = 0;
  ptrdiff_t published_ = 0;

  // For any thread.
  std::atomic<size_t> largest_ = 0;  ///< no client here holds more
  std::atomic<bool> asked_ = false;
};

}  // namespace treering::route
