#include "shard_support.h"

namespace treering::shard {
namespace {

TEST_CASE_FIXTURE(TwoShards, "lane: each request completes once, in order, and never inside send") {
  lane.send(resp::command("SET", "k", "v"), &outcomes, 7);
  lane.send(resp::command("PING"), nullptr);
  lane.send(resp::command("GET", "k"), &outcomes, 8);
  lane.send(resp::command("DEL", "k"), &outcomes, 9);
  CHECK(outcomes.lines.empty());
  CHECK(settled() == "+OK | $1\r\nv | :1");
  world.advance(10'000);
  lane.close("is closed");
  CHECK(outcomes.tags == std::vector<uint32_t>{7, 8, 9});
  CHECK(a.commands() == sim::Lines{"SET k v", "PING", "GET k", "DEL k"});
  CHECK(a.port().attempts == 1);
}

TEST_CASE_FIXTURE(TwoShards, "lane: a failure says whether the request may have run, and it is not sent again") {
  a.hold();
  send(lane, "SET", "k", 1);
  world.settle();
  send(lane, "SET", "k", 2);
  lane.close("is closed");
  CHECK(outcomes.take() == about_a("lost", "is closed | ") + about_a("not sent", "is closed"));
  a.release();
  make_ready(lane);
  CHECK(a.data()["k"] == "1");
  CHECK(outcomes.lines.empty());
}

TEST_CASE_FIXTURE(TwoShards, "lane: after a lost connection the next request opens another") {
  a.hold();
  send(lane, "PING");
  world.settle();
  a.drop_connections();
  CHECK(settled() == about_a("lost", "was lost: it closed the connection"));
  a.release();
  send(lane, "PING");
  CHECK(settled() == "+PONG");
}

TEST_CASE_FIXTURE(TwoShards, "lane: a request times out, and later ones fail at once while the shard is silent") {
  make_ready(lane);
  a.freeze();
  send(lane, "PING");
  world.advance(ring.settings.timeout);
  CHECK(outcomes.lines.empty());
  world.advance(1);
  CHECK(outcomes.take() == about_a("lost", "timed out: no reply within 1000 ms"));
  CHECK(pools[0].shard().fault() == Fault::silent);
  send(lane, "PING");
  CHECK(settled() == about_a("not sent", "timed out: no reply within 1000 ms"));
}

TEST_CASE_FIXTURE(TwoShards, "lane: a router that stood still reads the reply before it gives up") {
  a.hold();
  send(lane, "PING");
  world.settle();
  a.release();
  world.skip(5 * ring.settings.timeout);
  CHECK(settled() == "+PONG");
}

TEST_CASE_FIXTURE(TwoShards, "lane: a shard that is still taking a large request is not silent") {
  make_ready(lane);
  send(lane, "SET", "k", std::string(1000, 'v'));
  for (int i = 0; i < 11; ++i) {
    a.port()[0].allow_writes(100);
    world.advance(600);
  }
  CHECK(settled() == "+OK");
}

TEST_CASE_FIXTURE(TwoShards, "lane: a command that blocks has its own time added to the timeout") {
  lane.allow(net::Time(3000));
  send(lane, "BLPOP", "jobs", 3);
  world.advance(4000);
  CHECK(outcomes.lines.empty());
  world.advance(1);
  CHECK(outcomes.take() == about_a("lost", "timed out: no reply within 4000 ms"));
}

TEST_CASE_FIXTURE(TwoShards, "lane: a refused connection fails its requests unsent, and the shard is down") {
  a.port().state = sim::Port::State::refusing;
  send(lane, "PING");
  CHECK(settled() == about_a("not sent", "is unreachable: connection refused"));
  CHECK(pools[0].shard().is_down());
  CHECK(!pools[1].shard().is_down());
}

TEST_CASE_FIXTURE(TwoShards, "lane: connecting times out too") {
  a.port().state = sim::Port::State::silent;
  send(lane, "PING");
  world.advance(1001);
  CHECK(outcomes.take() == about_a("not sent", "timed out: no reply within 1000 ms"));
}

TEST_CASE_FIXTURE(TwoShards, "lane: the pause between attempts to connect doubles from 10 to 320 ms") {
  a.port().state = sim::Port::State::refusing;
  const auto attempts_after = [&](int64_t milliseconds) {
    world.advance(milliseconds);
    send(lane, "PING");
    CHECK(settled() == about_a("not sent", "is unreachable: connection refused"));
    return a.port().attempts;
  };
  size_t attempts = attempts_after(0);
  for (const int pause : {10, 20, 40, 80, 160, 320, 320}) {
    CHECK(attempts_after(pause - 1) == attempts);
    CHECK(attempts_after(1) == ++attempts);
  }
  a.port().state = sim::Port::State::open;
  world.advance(320);
  send(lane, "PING");
  CHECK(settled() == "+PONG");
  CHECK(!pools[0].shard().is_down());
}

TEST_CASE_FIXTURE(TwoShards, "lane: a reply that was not asked for closes it, and reaches no request") {
  for (const std::string_view stray : {"+STRAY\r\n", "$5\r\nSTR"}) {
    make_ready(lane);
    a.port().ends.back()->send(stray);
    world.settle();
    CHECK(!lane.is_ready());
    send(lane, "PING");
    CHECK(settled() == "+PONG");
  }
}

TEST_CASE_FIXTURE(TwoShards, "lane: a reply to a request that has not been written is out of step") {
  make_ready(lane);
  a.port()[0].limit_writes(0);
  send(lane, "PING");
  world.settle();
  send(lane, "GET", "k");
  world.settle();
  a.port()[0].send("+PONG\r\n+STRAY\r\n");
  CHECK(settled() == "+PONG | " + about_a("lost", "was lost: it sent a reply that was not asked for"));
}

TEST_CASE_FIXTURE(TwoShards, "lane: a reply that the router's own command cannot have closes it") {
  a.answer("MULTI", resp::bulk("secret"));
  send(lane, "MULTI");
  lane.expect(Lane::Expect::ok);
  CHECK(settled() == about_a("lost", "was lost: a command of the router's own got another's reply"));
}

TEST_CASE_FIXTURE(TwoShards, "lane: a large reply that its waiter refuses is dropped, and the next is whole") {
  a.data()["big"] = std::string(1 << 20, 'x');
  a.answer("EVAL", resp::bulk(a.data()["big"]));
  outcomes.most_bytes = 1000;
  send(lane, "GET", "big");
  send(lane, "EVAL", "return big", 0);
  lane.frame_with_echo();
  send(lane, "PING");
  CHECK(settled() == "lost: -ERR the reply was dropped | lost: -ERR the reply was dropped | +PONG");
  outcomes.most_bytes = SIZE_MAX;
  send(lane, "GET", "big");
  CHECK(settled().size() + 2 == resp::bulk(a.data()["big"]).size());
  CHECK(a.port().attempts == 1);
}

TEST_CASE_FIXTURE(TwoShards, "echo framing: a script's error with a line break is one reply, however it is cut") {
  a.answer("EVAL", "-ERR one\r\n+two\r\n");
  make_ready(lane);
  for (size_t limit = 1; limit < 80; ++limit) {
    a.port()[0].limit_reads(limit);
    send(lane, "EVAL", "error", 0);
    lane.frame_with_echo();
    send(lane, "PING");
    REQUIRE(settled() == "-ERR one  +two | +PONG");
  }
}

TEST_CASE_FIXTURE(TwoShards, "echo framing: a shard that refuses the ECHO too stays in step") {
  make_ready(lane);
  a.answer("EVAL", "-BUSY now\r\n");
  a.answer("ECHO", "-BUSY now\r\n");
  send(lane, "EVAL", "return 1", 0);
  lane.frame_with_echo();
  send(lane, "PING");
  CHECK(settled() == "-BUSY now (shard a) | +PONG");
}

TEST_CASE_FIXTURE(TwoShards, "echo framing: requests behind a long script are held, and fail unsent if it is busy") {
  a.answer("EVAL", ":1\r\n");
  const auto send_script = [&] {
    send(lane, "EVAL", "return 1", 0);
    lane.frame_with_echo();
  };
  a.hold();
  send_script();
  world.advance(11);
  a.clear_log();
  send_script();
  CHECK(settled().empty());
  pools[0].shard().report({Fault::busy, "BUSY now"});
  CHECK(settled() == "not sent: -BUSY now (shard a)");
  CHECK(a.log().empty());
  pools[0].shard().report({});
  a.release();
  send_script();
  CHECK(settled() == ":1 | :1");
}

TEST_CASE_FIXTURE(TwoShards, "script tokens: a token is new once, until the server may have lost its script") {
  make_ready(lane);
  CHECK(lane.first_use(1));
  CHECK(!lane.first_use(1));
  SUBCASE("the connection closes") {
    a.drop_connections();
  }
  SUBCASE("the server refuses to load it for now") {
    a.answer("SCRIPT", "-OOM full\r\n");
    lane.send_setup(resp::command("SCRIPT", "LOAD", "return 1"));
  }
  SUBCASE("its scripts are flushed") {
    a.answer("EVALSHA", "-NOSCRIPT none\r\n");
    send(lane, "EVALSHA", "abc", 0);
    lane.frame_with_echo();
  }
  world.settle();
  CHECK(lane.first_use(1));
}

TEST_CASE_FIXTURE(TwoShards, "handshake: no request is sent to a server that refuses the greeting") {
  a.answer("CLIENT SETNAME", "-NOAUTH Authentication required.\r\n");
  send(lane, "SET", "k", "v");
  CHECK(settled() == about_a("not sent", "needs a password (NOAUTH); set it under [backend], or in its [[shard]]"));
  CHECK(a.log().empty());
}

TEST_CASE_FIXTURE(TwoShards, "handshake: in a fleet, a shard with no mark is used only once the fleet confirms") {
  std::vector<std::function<void(const std::string&)>> asked;
  ring.settings.can_fall_behind = true;
  ring.settings.standing->confirm = [&asked](const std::string&, auto done) { asked.push_back(std::move(done)); };
  const Pools in_fleet = ring.pools();
  Lane& asking = in_fleet[0].lane();
  for (int i = 0; i < 2; ++i) {
    send(asking, "PING");
    CHECK(settled().empty());
  }
  REQUIRE(asked.size() == 1);
  CHECK(a.log().empty());
  SUBCASE("it confirms") {
    asked[0]("");
    CHECK(settled() == "+PONG | +PONG");
  }
  SUBCASE("it objects") {
    asked[0]("is ahead");
    CHECK(settled() == about_a("not sent", "is ahead | ") + about_a("not sent", "is ahead"));
  }
  SUBCASE("its answer for an earlier connection counts for nothing") {
    asking.close("is closed");
    asking.open();
    world.settle();
    asked[0]("");
    world.settle();
    CHECK(!asking.is_ready());
  }
}

}  // namespace
}  // namespace treering::shard
