#pragma once

#include <random>

#include "config/config.h"
#include "exec/split.h"

namespace treering::exec {

/// Carries out plans on the lanes that a worker's clients share. It is the handler of most commands.
class Executor {
 public:
  /// `run_atomically` is the flow of a command whose plan is `cross_shard`.
  Executor(const Sessions& sessions, const config::Limits& limits, Flow run_atomically)
      : limits_(limits), run_atomically_(std::move(run_atomically)), splits_(sessions) {}

  Outcome run(const Request& request) {
    if (request.plan.where != Plan::Where::one_shard) return run_elsewhere(request);
    request.lane(request.plan.shard).send(request.command.frame, &request.open_call());
    return Outcome::taken;
  }

  /// For a plan that is one request to each of its shards, and a waiter other than a new call.
  void send(const Request& request, shard::Waiter& waiter) {
    if (request.plan.where != Plan::Where::one_shard) return splits_.send(request, waiter);
    request.lane(request.plan.shard).send(request.command.frame, &waiter);
  }

 private:
  Outcome run_elsewhere(const Request& request);

  const config::Limits& limits_;
  const Flow run_atomically_;
  Splits splits_;
  std::mt19937_64 random_{std::random_device()()};
};

}  // namespace treering::exec
