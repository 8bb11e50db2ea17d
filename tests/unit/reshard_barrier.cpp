#include <doctest/doctest.h>

#include "reshard/transfer/pass.h"
#include "sim/router.h"

namespace treering::reshard {
namespace {

/// A ring of a and b, from which b is about to be removed: so the keys of b move, and those of a stay.
struct Removing : sim::Router {
  Removing() {
    a.data()[stays] = "in-a";
    b.data()[moves] = "in-b";
  }

  void adopt(topology::Record record) {
    record.epoch = features.pools.topology().epoch() + 1;
    const std::shared_ptr<Pass> pass = record.change ? std::make_shared<Pass>(tally, ring.size()) : nullptr;
    features.adopt(features.pools.layout().next(sim::topology_of(std::move(record))), pass);
  }

  /// Takes the first phase of the change, and starts its barrier.
  void prepare(bool any_key = false) {
    topology::Record record = ring.record();
    record.state = topology::State::preparing;
    record.change.emplace().target = ring.record(1).shards;
    adopt(record);
    pass_barrier(*this, any_key);
    world.settle();
  }
  static Detached pass_barrier(Removing& self, bool any_key) {
    co_await self.features.finish_earlier_requests(any_key);
    self.has_passed = true;
  }

  Tally tally;
  sim::Redis& a = ring[0];
  sim::Redis& b = ring[1];
  const std::string stays = key(0);
  const std::string moves = key(1);
  sim::Client client = connect();
  bool has_passed = false;
};

TEST_CASE_FIXTURE(Removing, "barrier: it waits for a request to a source, and passes in the turn of its reply") {
  b.hold();
  client.ask("SET " + moves + " new");
  prepare();
  world.advance(500);
  CHECK(!has_passed);

  b.release();
  world.settle();
  CHECK(has_passed);
  CHECK(client.replies() == "OK");
}

TEST_CASE_FIXTURE(Removing, "barrier: it waits for a request whose client has left") {
  b.hold();
  client.ask("SET " + moves + " new");
  client.end.reset();
  prepare();
  CHECK(!has_passed);
  b.release();
  world.settle();
  CHECK(has_passed);
}

TEST_CASE_FIXTURE(Removing, "barrier: it does not wait for a shard that loses no key") {
  a.hold();
  client.ask("SET " + stays + " new");
  prepare();
  CHECK(has_passed);
}

TEST_CASE_FIXTURE(Removing, "barrier: it waits for a transaction, which may touch any shard") {
  b.hold();
  client.ask("MULTI; SET " + moves + " new; EXEC");
  prepare();
  CHECK(!has_passed);
  b.release();
  world.settle();
  CHECK(has_passed);
}

TEST_CASE_FIXTURE(Removing, "barrier: it does not wait for a transaction that began after it") {
  b.hold();
  client.ask("SET " + moves + " new");
  prepare();
  a.hold();
  CHECK(connect().ask("MULTI; SET " + stays + " new; EXEC") == "OK | QUEUED");
  CHECK(!has_passed);
  b.release();
  world.settle();
  CHECK(has_passed);
}

TEST_CASE_FIXTURE(Removing, "barrier: it notices a command that blocks while it waits for it") {
  b.answer("XREVRANGE", "*0\r\n");
  b.answer("XREAD", "");
  b.answer("CLIENT UNBLOCK", "-NOPERM no\r\n");
  b.hold();
  client.ask("XREAD BLOCK 0 STREAMS " + moves + " $");
  prepare();
  CHECK(!has_passed);
  b.release();
  world.advance(5);
  CHECK(has_passed);
  CHECK(client.replies().find("did not end a blocked command") != std::string::npos);
}

TEST_CASE_FIXTURE(Removing, "barrier: a request that times out no longer holds it up") {
  b.hold();
  client.ask("SET " + moves + " new");
  prepare();
  world.advance(2 * ring.settings.timeout);
  CHECK(has_passed);
  CHECK(client.replies().starts_with("-ERR shard b "));
}

TEST_CASE_FIXTURE(Removing, "barrier: a router that has missed a change fails what is under way on every shard") {
  a.hold();
  client.ask("SET " + stays + " new");
  prepare(true);
  CHECK(has_passed);
  CHECK(client.replies().find("a ring that has been changed since") != std::string::npos);
}

TEST_CASE_FIXTURE(Removing, "barrier: a command that is blocked on a key that stays is left alone") {
  client.ask("BLPOP " + stays + " 0");
  prepare();
  CHECK(has_passed);
  CHECK(connect().ask("RPUSH " + stays + " item") == "1");
  CHECK(client.replies() == "[" + stays + ", item]");
}

TEST_CASE_FIXTURE(Removing,
                  "barrier: a command that is blocked on a key that moves follows it, and its client sees nothing") {
  const std::string command = "BLPOP " + moves + " 0";
  SUBCASE("once it has blocked") {
    client.ask(command);
    prepare();
  }
  SUBCASE("while its connection is still opening") {
    b.freeze();
    client.ask(command);
    prepare();
    world.advance(20);
    CHECK(!has_passed);
    b.thaw();
  }
  world.advance(5);
  CHECK(has_passed);
  CHECK(client.replies().empty());

  adopt(ring.record(1));
  world.advance(10);
  CHECK(a.commands() == sim::Lines{command});
  CHECK(connect().ask("RPUSH " + moves + " item") == "1");
  CHECK(client.replies() == "[" + moves + ", item]");
}

TEST_CASE_FIXTURE(Removing, "barrier: a blocked command that its shard will not end loses its connection") {
  b.answer("CLIENT UNBLOCK", "-NOPERM no\r\n");
  client.ask("BLPOP " + moves + " 0");
  prepare();
  world.advance(5);
  CHECK(has_passed);
  CHECK(client.replies().find("did not end a blocked command") != std::string::npos);
}

TEST_CASE_FIXTURE(Removing, "gate: while a change is prepared, only the keys that will move are held back") {
  prepare();
  CHECK(client.ask("GET " + moves).empty());
  CHECK(connect().ask("GET " + stays) == "in-a");
  CHECK(b.commands().empty());

  SUBCASE("until the change is given up") {
    adopt(ring.record());
    world.advance(10);
    CHECK(client.replies() == "in-b");
  }
  SUBCASE("and for no longer than the timeout") {
    world.advance(features.config.timeout + net::Time(10));
    CHECK(client.replies().starts_with("-TRYAGAIN "));
    CHECK(b.commands().empty());
  }
}

}  // namespace
}  // namespace treering::reshard
