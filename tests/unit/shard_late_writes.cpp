#include "shard_support.h"

namespace treering::shard {
namespace {

constexpr const char* first_kill = "CLIENT KILL ID 1 ADDR 10.1.0.1:10001";

struct LateWrite : TwoShards {
  LateWrite() { make_ready(lane); }

  /// Leaves SET k old in the server's socket, on a connection that the router has closed.
  void give_up_on_write() {
    a.freeze(1);
    send(lane, "SET", "k", "old");
    world.settle();
    lane.close("is closed");
    outcomes.take();
  }
  bool is_listed() const { return !pools[0].shard().abandoned().empty(); }
};

TEST_CASE_FIXTURE(LateWrite, "late-write guard: the kill precedes the next write on any lane") {
  const Pools other_thread(world.loop(), ring.settings, pools.layout());
  const Borrowed borrowed = pools[0].borrow({});
  Lane* next = &lane;
  SUBCASE("the same lane, opened again") {}
  SUBCASE("a new lane") {
    next = &*borrowed;
  }
  SUBCASE("an open lane") {
    make_ready(*(next = &*borrowed));
  }
  SUBCASE("an open lane of another thread") {
    make_ready(*(next = &other_thread[0].lane()));
  }
  give_up_on_write();
  send(*next, "SET", "k", "new");
  CHECK(settled() == "+OK");
  a.thaw();
  CHECK(a.commands() == sim::Lines{first_kill, "SET k new"});
  CHECK(!is_listed());
}

TEST_CASE_FIXTURE(LateWrite, "late-write guard: a connection with every request answered is not killed") {
  send(lane, "PING");
  world.settle();
  lane.close("is closed");
  CHECK(!is_listed());
}

TEST_CASE_FIXTURE(LateWrite, "late-write guard: a kill that is refused for now is sent again") {
  give_up_on_write();
  a.answer("CLIENT KILL", "-BUSY now\r\n");
  make_ready(lane);
  CHECK(is_listed());
  a.answer_as_usual("CLIENT KILL");
  a.clear_log();
  send(lane, "SET", "k", "new");
  world.settle();
  CHECK(a.commands() == sim::Lines{first_kill, "SET k new"});
  CHECK(!is_listed());
}

TEST_CASE_FIXTURE(LateWrite, "late-write guard: no id of an earlier run of the server is killed") {
  give_up_on_write();
  a.restart();
  send(lane, "SET", "k", "new");
  world.settle();
  CHECK(a.commands() == sim::Lines{"SET k new"});
  CHECK(!is_listed());
}

TEST_CASE_FIXTURE(LateWrite, "late-write guard: new lanes wait for a kill under way, and do not repeat it") {
  give_up_on_write();
  a.hold();
  for (unsigned db = 0; db < 3; ++db) send(pools[0].lane({.db = db}), "PING");
  world.settle();
  CHECK(a.commands() == sim::Lines{first_kill, "PING"});
  a.release();
  CHECK(settled() == "+PONG | +PONG | +PONG");
  CHECK(a.commands() == sim::Lines{first_kill, "PING", "PING", "PING"});
}

TEST_CASE_FIXTURE(LateWrite, "late-write guard: a waiting lane takes over the kills of one that closes") {
  give_up_on_write();
  a.hold();
  make_ready(lane);
  send(pools[0].lane({.db = 1}), "PING");
  world.settle();
  a.clear_log();
  lane.close("is closed");
  a.release();
  CHECK(settled() == "+PONG");
  CHECK(a.commands() == sim::Lines{first_kill, "CLIENT KILL ID 2 ADDR 10.1.0.1:10002", "PING"});
}

}  // namespace
}  // namespace treering::shard
