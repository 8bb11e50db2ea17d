#pragma once

#include <atomic>

#include "base/charge.h"
#include "session/sessions.h"
#include "session/workers.h"

namespace treering {

/// One worker's part in keeping all workers' memory within `limits.memory`.
///
/// What counts is each thread's total of `Charge`, so shared bytes count once, and so do requests and replies on the
/// lanes. A worker adds its total to the router's only when that has moved by a step. Past the limit, the worker that
/// has the client which holds the most closes it.
class Budget {
 public:
  /// What the budgets of one router share.
  struct Shared {
    std::atomic<size_t> held = 0;  ///< as they last told it
    Workers<Budget> workers;
  };

  /// `setting` is `limits.memory`, which a reload can change.
  Budget(Shared& shared, net::Loop& loop, const size_t& setting, const Sessions& sessions);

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
  uint64_t closed_clients() const { return closed_clients_; }

  /// Bytes of closed clients' requests that the shards have not answered.
  size_t left_behind = 0;

 private:
  void follow_setting();
  void report();
  size_t publish();
  void shed();
  Budget* largest_elsewhere() const;
  void ask_to_shed();

  Shared& shared_;
  net::Loop& loop_;
  const Sessions& sessions_;
  const size_t& wanted_setting_;
  size_t setting_ = 0;
  uint64_t closed_clients_ = 0;
  size_t limit_ = 0;  ///< 0 until the worker's first turn
  ptrdiff_t step_ = PTRDIFF_MAX;
  ptrdiff_t checked_at_ = 0;
  ptrdiff_t published_ = 0;

  // For any thread.
  std::atomic<size_t> largest_ = 0;  ///< no client here holds more
  std::atomic<bool> asked_ = false;
};

}  // namespace treering
