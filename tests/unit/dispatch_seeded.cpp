// The whole way from a client's bytes to a shard and back, while every connection is cut short, delayed and dropped.

#include <doctest/doctest.h>
#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <random>
#include <set>

#include "sim/router.h"

namespace treering::dispatch {
namespace {

/// Each key is written once and holds its own name, so a reply shows which request it answers.
class Storm : sim::Router {
 public:
  explicit Storm(uint32_t seed) : Router(3), random_(seed) {
    if (seed % 4 == 0) ring.use_tls();
    for (int i = 0; i < 3; ++i) users_.push_back({connect()});
  }

  void run() {
    for (int step = 0; step < 300; ++step) {
      if (one_in(3)) send(users_[pick(users_.size())]);
      if (one_in(4)) disturb(ring[pick(ring.size())]);
      if (one_in(8)) cut_short(users_[pick(users_.size())].client.end);
      one_in(100) ? world.advance(600) : static_cast<void>(world.turn());
      check_replies();
    }
    calm();
    check_replies();
    for (const User& user : users_) CHECK(user.expected.empty());
    check_nothing_ran_twice();
    for (size_t shard = 0; shard < ring.size(); ++shard) {
      ring[shard].data()[key(shard)] = "recovered";
      CHECK(connect().ask("GET " + key(shard)) == "recovered");
    }
  }

  size_t answered = 0;  ///< by a shard
  size_t failed = 0;

 private:
  struct Expected {
    std::string reply;
    std::vector<std::string> keys;  ///< only their shards may fail the command
  };
  struct User {
    sim::Client client;
    std::deque<Expected> expected = {};
  };

  size_t pick(size_t count) { return random_() % count; }
  bool one_in(size_t count) { return pick(count) == 0; }

  std::string stored_key() {
    std::string name = fmt::format("key{}", ++keys_);
    ring[features.pools.topology().owner(name)].data()[name] = name;
    return name;
  }

  void send(User& user) {
    const std::string one = stored_key();
    const std::string two = stored_key();
    const auto add = [&user](const std::string& command, std::string reply, std::vector<std::string> keys = {}) {
      user.client.send(command);
      user.expected.push_back({std::move(reply), std::move(keys)});
    };
    switch (pick(6)) {
      case 0:
        return add("GET " + one, one, {one});
      case 1:
        return add(fmt::format("MGET {} {}", one, two), fmt::format("[{}, {}]", one, two), {one, two});
      case 2:
        return add(fmt::format("INCRBY n{} {}", one, keys_), std::to_string(keys_), {fmt::format("n{}", one)});
      case 3:
        return add("ECHO " + one, one);
      case 4:
        add("SELECT 0", "OK");
        return add("GET " + one, one, {one});
      default:
        add("MULTI", "OK");
        add("GET " + one, "QUEUED");
        return add("EXEC", fmt::format("[{}]", one), {one});
    }
  }

  void cut_short(sim::End& end) {
    end.limit_writes(one_in(2) ? 1 + pick(8) : sim::unlimited);
    end.limit_reads(one_in(2) ? 1 + pick(8) : sim::unlimited);
  }

  void disturb(sim::Redis& server) {
    const size_t what = pick(20);
    if (what == 0) return server.drop_connections();
    if (what < 3) return server.hold();
    if (what < 9) return server.release();
    if (!server.port().ends.empty()) cut_short(*server.port().ends.back());
  }

  void calm() {
    for (size_t shard = 0; shard < ring.size(); ++shard) ring[shard].release();
    world.advance(10'000);
    // Only a probe finds that a silent shard is back, and none runs here.
    for (const shard::Pool* pool : features.pools.all()) pool->shard().report({});
  }

  void check_replies() {
    for (User& user : users_) {
      for (const std::string& reply : user.client.take_replies()) {
        REQUIRE(!user.expected.empty());
        const Expected& expected = user.expected.front();
        const bool has_failed = std::ranges::any_of(expected.keys, [&](const std::string& name) {
          const topology::Topology& topology = features.pools.topology();
          return reply.starts_with(fmt::format("-ERR shard {} ", topology.shards()[topology.owner(name)].name));
        });
        if (!has_failed) REQUIRE(reply == expected.reply);
        if (!expected.keys.empty()) ++(has_failed ? failed : answered);
        user.expected.pop_front();
      }
    }
  }

  void check_nothing_ran_twice() {
    std::set<std::string> ran;
    for (size_t shard = 0; shard < ring.size(); ++shard) {
      for (const std::string& command : ring[shard].commands()) {
        if (command.find("key") != std::string::npos) REQUIRE(ran.insert(command).second);
      }
    }
  }

  std::mt19937 random_;
  std::deque<User> users_;
  size_t keys_ = 0;
};

TEST_CASE("dispatch: each command gets its own reply or a shard's failure, once, however connections misbehave") {
  size_t answered = 0;
  size_t failed = 0;
  for (uint32_t seed = 1; seed <= 100; ++seed) {
    CAPTURE(seed);
    Storm storm(seed);
    storm.run();
    CHECK(storm.answered > 0);
    answered += storm.answered;
    failed += storm.failed;
  }
  CHECK(answered > failed);
  CHECK(failed > 100);
}

}  // namespace
}  // namespace treering::dispatch
