#pragma once

#include <doctest/doctest.h>

#include <string>
#include <vector>

#include "resp/writer.h"
#include "shard/pools.h"
#include "sim/ring.h"

namespace treering::shard {

/// Keeps each outcome as a line, in the order in which they came: a reply as it is, and a failure as "lost: " or
/// "not sent: " and its error. The last line break is left off.
struct Outcomes final : Waiter {
  void on_reply(uint32_t tag, std::string_view frame) override { note(tag, "", frame); }
  void on_failure(uint32_t tag, const Failure& failure) override {
    note(tag, failure.sent ? "lost: " : "not sent: ", failure.reply);
  }
  bool on_arriving(size_t bytes) override { return bytes <= most_bytes; }

  void note(uint32_t tag, std::string line, std::string_view frame) {
    lines.push_back(std::move(line.append(frame.substr(0, frame.size() - 2))));
    tags.push_back(tag);
    if (then) then();
  }
  /// The lines since the last call, with " | " between them.
  std::string take() {
    std::string all;
    for (const std::string& line : std::exchange(lines, {})) all.append(all.empty() ? "" : " | ").append(line);
    return all;
  }

  sim::Lines lines;
  std::vector<uint32_t> tags;
  size_t most_bytes = SIZE_MAX;
  std::function<void()> then;
};

/// One thread's pools for the shards a and b.
struct TwoShards {
  template <typename... Words>
  void send(Lane& on, const Words&... words) {
    on.send(resp::command(words...), &outcomes);
  }
  void make_ready(Lane& opened) {
    opened.open();
    world.settle();
    REQUIRE(opened.is_ready());
  }
  /// What has completed once nothing more is due.
  std::string settled() {
    world.settle();
    return outcomes.take();
  }
  /// The router's error about shard a.
  static std::string about_a(std::string_view outcome, std::string_view why) {
    return std::string(outcome).append(": -ERR shard a (10.0.0.1:6379) ").append(why);
  }

  sim::World world;
  sim::Ring ring{world, 2};
  Outcomes outcomes;
  Pools pools = ring.pools();
  sim::Redis& a = ring[0];
  Lane& lane = pools[0].lane();
};

}  // namespace treering::shard
