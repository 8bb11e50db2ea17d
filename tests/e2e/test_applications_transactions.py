"""Client libraries' transactions, unpatched, through a router with four shards and no other setting."""
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from harness.programs import check_stored, node, php


@pytest.fixture
def ring(network):
    return network.cluster(4)


@pytest.fixture
def keys(ring):
    """One key of each shard."""
    return [ring.key_on(name) for name in ring.shards]


@pytest.fixture
def db(ring):
    with redis.Redis("127.0.0.1", ring.router.port, decode_responses=True, socket_timeout=30) as connection:
        yield connection


def test_redis_pys_default_pipeline_takes_any_keys(ring, keys, db):
    a, b, c, d = keys
    pipe = db.pipeline().set(a, "x", ex=1000).incr(b).hset(c, mapping={"name": "y"}).rpush(d, "p", "q")
    assert pipe.mget(a, b).hgetall(c).exists(*keys).execute() == [True, 1, 1, 2, ["x", "1"], {"name": "y"}, 4]
    check_stored(ring)

    assert db.pipeline().rename(a, b).delete(a, c).lmove(d, c).dbsize().execute() == [True, 1, "p", 3]
    assert (db.exists(a), db.get(b), db.lrange(c, 0, -1), db.lrange(d, 0, -1)) == (0, "x", ["p"], ["q"])
    assert 800 < db.ttl(b) <= 1000


def test_redis_py_is_told_of_a_change_to_any_watched_key(ring, keys, db):
    db.mset(dict.fromkeys(keys, 0))
    check_stored(ring)
    for changed in keys:
        with db.pipeline() as pipe:
            pipe.watch(*keys)
            db.incr(changed)
            pipe.multi()
            with pytest.raises(redis.WatchError, match="Watched variable changed"):
                pipe.set(keys[0], "lost").set(keys[1], "lost").execute()
    assert db.mget(keys) == ["1"] * 4


def test_redis_pys_transactions_lose_no_update_under_contention(ring, keys, db):
    db.mset(dict.fromkeys(keys, 1000))
    check_stored(ring)
    chance = random.Random(1)
    transfers = [(*chance.sample(keys, 2), chance.randint(1, 9)) for _ in range(120)]

    def transfer(source, target, amount):
        def attempt(pipe):
            balances = int(pipe.get(source)), int(pipe.get(target))
            pipe.multi()
            pipe.set(source, balances[0] - amount).set(target, balances[1] + amount)

        assert db.transaction(attempt, source, target) == [True, True]
        assert sum(map(int, db.mget(keys))) == 4000

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(transfer, *zip(*transfers)))
    expected = dict.fromkeys(keys, 1000)
    for source, target, amount in transfers:
        expected[source] -= amount
        expected[target] += amount
    assert {key: int(db.get(key)) for key in keys} == expected


def test_redis_py_runs_scripts_in_a_pipeline(ring, keys, db):
    add = db.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
    pipe = db.pipeline()
    for amount, key in enumerate(keys):
        add([key], [amount], client=pipe.set(key, 10))
    assert pipe.execute() == [True, 10, True, 11, True, 12, True, 13]
    check_stored(ring)


def test_redis_py_runs_a_script_on_keys_of_two_shards_alone_and_in_a_pipeline(ring, keys, db):
    a, b, c, d = keys
    move = db.register_script("return {redis.call('DECRBY', KEYS[1], ARGV[1]), redis.call('INCRBY', KEYS[2], ARGV[1])}")
    assert move([a, b], [3]) == [-3, 3]
    pipe = db.pipeline().set(c, 10)
    move([c, a], [4], client=pipe)
    assert pipe.incr(d).get(a).execute() == [True, [6, 1], 1, "1"]
    assert db.mget(keys) == ["1", "3", "6", "1"]
    check_stored(ring)


@pytest.mark.parametrize("protocol", [2, 3])
def test_node_rediss_transactions_take_any_keys(ring, keys, protocol):
    assert node("node-redis-transactions.js", ring.router.port, protocol, *keys) == {
        "multi": ["OK", 5, 1, 1, ["100", "5"], {"name": "x"}, 1.5],
        "disturbed": None,
        "together": [[99, 7], "7", [98, 8]],
        "end": ["58", "48", 2],
    }
    check_stored(ring)


def test_phprediss_transactions_and_pipelines_take_any_keys(ring, keys):
    assert php("phpredis.php", ring.router.port, *keys) == {
        "multi": [True, 5, 1, 2, ["10", "5"]],
        "watched": [True, 6],
        "disturbed": False,
        "unwatched": [8, 2],
        "discarded": True,
        "pipeline": ["8", "8", {"name": "x"}, ["p", "q"]],
        "multi in a pipeline": ["8", [9, 9], "9"],
        "several keys": [2, "q", True, 3],
        "at the end": [["q"], {"name": "x"}, ["p"]],
        "error": None,
    }
    check_stored(ring)
