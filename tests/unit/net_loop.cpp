#include <doctest/doctest.h>

#include "net/stream.h"
#include "net/timer.h"
#include "sim/ring.h"

namespace treering::net {
namespace {

/// Sends back what it gets.
struct Mirror final : Stream::Handler {
  explicit Mirror(Loop& loop) : stream(loop, *this) {}

  void on_input() override {
    stream.output().append(stream.input());
    stream.consume(stream.input().size());
    stream.flush();
  }
  void on_end() override { stream.close(); }
  void on_error(std::string_view why) override {
    error = why;
    stream.close();
  }
  void on_written() override { stream.flush(); }

  Stream stream;
  std::string error;
};

TEST_CASE("timer: it fires once, when its time has come, and its action may destroy it") {
  sim::World world;
  int fired = 0;
  std::unique_ptr<Timer> timer;
  timer = std::make_unique<Timer>(world.loop(), [&] {
    timer.reset();
    ++fired;
  });
  timer->start(Time(50));
  world.advance(49);
  CHECK(fired == 0);
  world.advance(1);
  CHECK(fired == 1);
  world.advance(1000);
  CHECK(fired == 1);
}

TEST_CASE("loop: work that is deferred briefly runs within two milliseconds") {
  struct Counter final : Deferred {
    void run_deferred() override { ++runs; }
    int runs = 0;
  };
  sim::World world;
  Counter counter;
  world.loop().defer_briefly(counter);
  world.advance(1);
  CHECK(counter.runs == 0);
  world.advance(1);
  CHECK(counter.runs == 1);
}

TEST_CASE("stream: output arrives whole and in order, however little each write takes") {
  std::string bytes;
  for (int i = 0; i < 100; ++i) bytes += std::to_string(i);
  for (size_t limit = 1; limit <= bytes.size(); ++limit) {
    sim::World world;
    Mirror mirror(world.loop());
    auto [socket, end] = world.connect();
    mirror.stream.adopt(std::move(socket));
    end.limit_reads(70);
    end.limit_writes(limit);
    end.send(bytes);
    world.settle();
    REQUIRE(end.received() == bytes);
    REQUIRE(mirror.stream.sent() == bytes.size());
  }
}

TEST_CASE("stream: it counts what the peer has not taken, and reports a reset") {
  sim::World world;
  Mirror mirror(world.loop());
  auto [socket, end] = world.connect();
  mirror.stream.adopt(std::move(socket));
  CHECK(mirror.stream.descriptor() >= 0);
  CHECK(Endpoint::peer(mirror.stream.descriptor()).text() == "?:0");
  end.limit_writes(0);
  end.send("hello");
  world.settle();
  CHECK(mirror.stream.unsent() == 5);
  end.reset();
  world.settle();
  CHECK(mirror.error == "connection reset by peer");
  CHECK(end.is_closed());
  CHECK(mirror.stream.descriptor() < 0);
}

TEST_CASE("stream: a lane reaches a simulated shard, in plain and with TLS") {
  for (const bool tls : {false, true}) {
    sim::World world;
    sim::Ring ring(world, 2);
    if (tls) ring.use_tls();
    const shard::Pools pools = ring.pools();
    pools[1].lane().send(resp::command("SET", "k", "v"), nullptr);
    world.settle();
    CHECK(ring[1].commands() == sim::Lines{"SET k v"});
    CHECK(ring[1].data()["k"] == "v");
    CHECK(pools[1].lane().is_idle());
  }
}

}  // namespace
}  // namespace treering::net
