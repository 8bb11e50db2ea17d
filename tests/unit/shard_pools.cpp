#include "shard/batch.h"
#include "shard_support.h"

namespace treering::shard {
namespace {

/// No test here lets time pass, since no lifetime may rest on it.
struct Leaver : TwoShards {
  void remove_b() {
    pools.adopt(pools.layout().next(sim::topology_of(ring.record(1))));
    pools.retire();
  }

  const std::weak_ptr<Pool> pool_b = pools[1].weak_from_this();
  const std::weak_ptr<Shard> shard_b = pools[1].shared_shard();
  const std::string has_left = ": -ERR shard b (10.0.0.2:6379) has left the ring";
};

TEST_CASE_FIXTURE(Leaver, "pools: requests to a shard that leaves go on until it is retired, and nothing is left") {
  send(pools[1].lane(), "PING");
  send(pools[1].lane(), "BLPOP", "jobs", 0);
  pools.adopt(pools.layout().next(sim::topology_of(ring.record(1))));
  CHECK(settled() == "+PONG");
  pools.retire();
  CHECK(settled() == "lost" + has_left);
  CHECK(pool_b.expired());
  CHECK(shard_b.expired());
  CHECK(ring[1].port()[0].is_closed());
}

TEST_CASE_FIXTURE(Leaver, "pools: a hold keeps a retired pool and its lanes, until its last copy goes") {
  Pools::Hold hold = pools.hold();
  Pools::Hold copy = hold;
  Lane& to_b = pools[1].lane();
  remove_b();
  world.settle();
  hold.reset();
  send(to_b, "PING");
  CHECK(settled() == "not sent" + has_left);
  CHECK(to_b.pool().is_retired());
  copy.reset();
  CHECK(pool_b.expired());
}

TEST_CASE_FIXTURE(Leaver, "pools: a later hold, or a client that blocks elsewhere, keeps nothing of a retired pool") {
  const Borrowed blocked = pools[0].borrow({});
  blocked->allow(Lane::forever);
  send(*blocked, "BLPOP", "jobs", 0);
  Pools::Hold earlier = pools.hold();
  remove_b();
  world.settle();
  const Pools::Hold later = pools.hold();
  earlier.reset();
  CHECK(shard_b.expired());
  CHECK(outcomes.lines.empty());
}

TEST_CASE_FIXTURE(Leaver, "pools: a borrowed lane keeps its retired pool") {
  Borrowed borrowed = pools[1].borrow({});
  make_ready(*borrowed);
  remove_b();
  world.settle();
  send(*borrowed, "PING");
  CHECK(settled() == "not sent" + has_left);
  borrowed = {};
  CHECK(pool_b.expired());
}

TEST_CASE_FIXTURE(Leaver, "pools: a waiter may give up the last hold while its lane fails it") {
  Pools::Hold hold = pools.hold();
  Lane& to_b = pools[1].lane();
  remove_b();
  world.settle();
  outcomes.then = [&] {
    hold.reset();
    CHECK(!pool_b.expired());
  };
  send(to_b, "PING");
  send(to_b, "PING");
  CHECK(settled() == "not sent" + has_left + " | not sent" + has_left);
  CHECK(pool_b.expired());
}

Detached note_pool_after_answer(Lane& lane, const std::weak_ptr<Pool>& pool, bool& was_there) {
  co_await ask(lane, resp::command("BLPOP", "jobs", 0));
  was_there = !pool.expired();
}

TEST_CASE_FIXTURE(Leaver, "pools: a flow that the retirement wakes still finds its pool") {
  bool was_there = false;
  note_pool_after_answer(pools[1].lane(), pool_b, was_there);
  world.settle();
  remove_b();
  world.settle();
  CHECK(was_there);
  CHECK(pool_b.expired());
}

TEST_CASE_FIXTURE(TwoShards, "pool: a borrowed lane is lent again, unless CLIENT UNBLOCK may still reach it") {
  make_ready(lane);
  make_ready(*pools[0].borrow({}));
  {
    const Borrowed again = pools[0].borrow({});
    REQUIRE(again->is_ready());
    Batch(world.loop()).unblock(*again, "ERROR");
  }
  CHECK(!pools[0].borrow({})->is_ready());
}

}  // namespace
}  // namespace treering::shard
