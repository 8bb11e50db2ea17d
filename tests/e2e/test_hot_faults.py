"""Copies that fail cost the client nothing, and copies cost the shards little."""
import os

import pytest

from harness import Cluster, encode, hot, wait_until

GET = ("GET", "key")


def heated(network, shards=3, **settings):
    cluster = network.cluster(shards, **{"timeout": "30s", "hot": {"threshold": 2}, **settings})
    client = cluster.client()
    client("SET", "key", 0)
    hot.heat(cluster, client, GET, b"0")
    return cluster, client


@pytest.mark.parametrize("fault", ["evicted", "down", "frozen"])
def test_reads_fall_back_to_the_owner_and_keep_their_place_among_writes(network, fault):
    cluster, client = heated(network, hot={"threshold": 2, "lease": hot.LONG_LEASE})
    for shard in hot.others(cluster, "key"):
        {"evicted": lambda: hot.in_reserved_db(shard, "FLUSHDB"), "down": shard.kill, "frozen": shard.freeze}[fault]()
    reads = [GET, ("MGET", "key", "{key}none")] * 20
    assert client.pipeline([*reads, ("INCR", "key"), *reads]) == [
        *[b"0", [b"0", None]] * 20, 1, *[b"1", [b"1", None]] * 20]


def test_a_read_that_is_made_again_does_not_overtake_an_earlier_one_of_its_other_keys(network):
    # The owner is light, so that next to no read starts at its leaf.
    cluster = network.cluster(2, weights=[1, 30], relayed=True, timeout="30s",
                              hot={"threshold": 1, "lease": hot.LONG_LEASE})
    owner, holder = cluster.shards.values()
    evicted, changed = cluster.keys_on("a", 2)
    reader, writer = cluster.client(), cluster.client(protocol=3)
    reader("MSET", evicted, "gone", changed, "old")
    hot.read_until(reader, ("MGET", evicted, changed), [b"gone", b"old"],
                   lambda: [row["copies"] for row in hot.hot_keys(cluster).values()] == [["b"]] * 2,
                   "both keys have a copy")
    (copy,) = [name for name in hot.copies_on(holder) if hot.in_reserved_db(holder, "GET", name) == b"gone"]
    hot.in_reserved_db(holder, "DEL", copy)
    before = owner.calls("get")
    cluster.relays["a"].hold("replies", new_links=False)
    reader.write(encode("GET", evicted) + encode("GET", changed) + encode("MGET", evicted, changed))
    wait_until(lambda: owner.calls("get") > before, "the owner is asked")
    assert writer("SET", changed, "new") == "OK"
    cluster.relays["a"].release()
    assert reader.read() == b"gone"
    assert (reader.read(), reader.read()[1]) != (b"new", b"old")


def test_a_shard_that_comes_back_gets_copies_again(network):
    cluster, client = heated(network)
    shard = hot.others(cluster, "key")[0]
    shard.kill()
    assert client.pipeline([GET] * 200) == [b"0"] * 200
    shard.start()
    hot.read_until(client, GET, b"0", lambda: shard.calls("get"), "it serves a copy")


def test_the_router_stops_cleanly_with_reads_waiting_on_copies(network):
    cluster, client = heated(network, timeout="500ms")
    for shard in cluster.shards.values():
        shard.freeze()
    client.write(encode(*GET) * 100 + encode("MGET", "key", "other") * 100)
    client.reset()
    cluster.router.stop()


def test_a_shard_that_is_out_of_memory_costs_no_error(network):
    cluster = network.cluster(2)
    client, (shard,) = cluster.client(), hot.others(cluster, "key")
    client("SET", "key", 0)
    shard("CONFIG", "SET", "maxmemory", "500kb")
    hot.read_until(client, GET, b"0", lambda: "errorstat_OOM" in shard.info("errorstats"), "a copy is refused")
    assert client.pipeline([GET] * 200) == [b"0"] * 200
    assert shard.calls("get") == 0


def full_cache(network):
    """Shard b is full to its 20 MB, and evicts."""
    cluster = network.cluster(2, hot={"threshold": 1, "lease": "300ms"})
    cache = cluster.shards["b"]
    cache.configure({"maxmemory": "20mb", "maxmemory-policy": "allkeys-lru"})
    cache("EVAL", "for i = 1, 2000 do redis.call('SET', i, ARGV[1]) end", 0, "x" * 10000)
    cache("SET", "last", "x")
    return cluster, cache


def test_large_copies_do_not_push_out_the_keys_of_a_full_shard(network):
    cluster, cache = full_cache(network)
    client, held = cluster.client(), cache("DBSIZE")
    values = {key: os.urandom(900_000) for key in cluster.keys_on("a", 3)}
    client.pipeline(("SET", key, value) for key, value in values.items())

    def dumped_often():
        assert client.pipeline([("STRLEN", key) for key in values] * 50) == [900_000] * 150
        return cluster.shards["a"].calls("dump") >= 6
    wait_until(dumped_often, "the keys have been up for copying twice")
    assert cache.calls("restore") == 0 and cache("DBSIZE") >= 0.97 * held


def test_a_full_cache_still_gets_copies_and_none_remains_after_the_load(network):
    cluster, cache = full_cache(network)
    assert int(cache.info("stats")["evicted_keys"]) > 0
    client, key = cluster.client(), cluster.key_on("a")
    client("SET", key, "value")
    hot.read_until(client, ("GET", key), b"value", lambda: cache.calls("get"), "the cache serves a copy")
    wait_until(lambda: not hot.copies_on(cache), "no copy remains")


def test_copies_are_dropped_when_their_key_cools_however_long_the_lease(network):
    cluster, _ = heated(network, hot={"threshold": 2, "lease": hot.LONG_LEASE})
    wait_until(lambda: not any(map(hot.copies_on, cluster.shards.values())) and not hot.hot_keys(cluster))


def test_a_value_over_the_limit_is_not_even_dumped(network):
    cluster = network.cluster(2, hot={"max_value": "10kb"})
    client, owner = cluster.client(), cluster.shards[cluster.owner("key")]
    client("SET", "key", "x" * 20_000)
    hot.read_until(client, ("STRLEN", "key"), 20_000, lambda: owner.calls("memory|usage"), "its size is asked")
    client.pipeline([("STRLEN", "key")] * 2000)
    assert owner.calls("dump") == 0


def test_a_key_that_is_written_often_costs_few_extra_commands(network):
    cluster = network.cluster(4)
    client = cluster.client()
    for n in range(1, 301):
        assert client("INCR", "key") == n
        assert client.pipeline([GET] * 20) == [b"%d" % n] * 20
    ran = hot.calls_on(cluster.shards.values())
    assert sum(ran[name] for name in ("memory|usage", "dump", "pttl", "restore", "unlink")) < 0.05 * 300 * 21


@pytest.mark.parametrize("arguments, warning", [
    (("--rename-command", "CLIENT", ""), "without CLIENT TRACKING"),
    (("--rename-command", "DUMP", ""), "DUMP and PTTL, its hot keys get no copies"),
    (("--rename-command", "MEMORY", ""), "without MEMORY USAGE"),
    (("--rename-command", "RESTORE", ""), "without RESTORE"),
    (("--databases", 4), "in the reserved database"),
], ids=lambda value: "" if isinstance(value, str) else str(value[1]))
def test_a_shard_that_lacks_something_forwards_and_warns_once(network, arguments, warning):
    cluster = network.cluster(2, redis_args=arguments, hot={"lease": "20ms", "threshold": 1})
    client = cluster.client()
    client("SET", "key", 0)
    hot.read_until(client, GET, b"0", lambda: warning in cluster.router.log(), "the router warns")
    assert client.pipeline([GET] * 5000) == [b"0"] * 5000
    assert client.pipeline([("INCR", "key"), GET]) == [1, b"1"]
    assert cluster.router.log().count(warning) == 1
    assert hot.others(cluster, "key")[0].calls("get") == 0


def test_identical_reads_share_one_trip_after_a_write(network):
    cluster, client = heated(network, hot={"memory": "1mb", "lease": hot.LONG_LEASE})
    before = hot.calls_on(cluster.shards.values())["get"]
    for n in range(1, 11):
        assert client.pipeline([("INCR", "key"), *[GET] * 50]) == [n, *[b"%d" % n] * 50]
    assert hot.calls_on(cluster.shards.values())["get"] - before <= 20


def test_the_router_keeps_no_more_than_its_budget(network):
    cluster = network.cluster(1, hot={"memory": "100kb", "lease": hot.LONG_LEASE})
    client, keys, value = cluster.client(), [f"key:{n}" for n in range(8)], b"x" * 30_000
    client.pipeline(("SET", key, value) for key in keys)

    def kept():
        assert client.pipeline([("GET", key) for key in keys] * 20) == [value] * 160
        rows = hot.hot_keys(cluster).values()
        count = sum(row["in_memory"] for row in rows)
        assert count <= 3
        return len(rows) == len(keys) and count
    for _ in range(5):
        wait_until(kept, "all the keys are hot, and some are kept")


def test_the_log_names_a_shard_that_cannot_tell_its_release(network):
    shards = {"a": network.redis("--rename-command", "info", "", "--rename-command", "hello", ""), "b": network.redis()}
    cluster = Cluster(network.router(shards), shards)
    assert cluster.client().pipeline([("INCR", cluster.key_on(name)) for name in shards]) == [1, 1]
    cluster.router.stop()
    warnings = [line for line in cluster.router.log().splitlines() if "without INFO and HELLO" in line]
    assert len(warnings) == 1 and "shard a" in warnings[0]


def test_an_owner_without_info_still_gets_copies(network):
    shards = {"a": network.redis("--rename-command", "info", ""), "b": network.redis()}
    cluster = Cluster(network.router(shards, hot={"threshold": 2}), shards)
    client, key = cluster.client(), cluster.key_on("a")
    client("SET", key, "value")
    hot.read_until(client, ("GET", key), b"value", lambda: shards["b"].calls("get"), "a copy serves it")


def test_a_shard_that_refuses_a_copy_of_a_hash_does_not_keep_its_fields_on_the_owner(network):
    cluster = network.cluster(3, hot={"threshold": 2, "lease": hot.LONG_LEASE})
    client, key = cluster.client(), cluster.key_on("a")
    full, holder = cluster.shards["b"], cluster.shards["c"]
    client("HSET", key, "f", "v")
    full.configure({"maxmemory": 100_000})
    hot.read_until(client, ("HLEN", key), 1, lambda: "errorstat_OOM" in full.info("errorstats"), "a copy is refused")
    hot.read_until(client, ("HKEYS", key), [b"f"], lambda: holder.calls("hkeys"), "the other copy serves its fields")


def test_the_log_names_a_holder_that_cannot_tell_the_encoding_of_a_copy(network):
    cluster = network.cluster(2, redis_args=("--rename-command", "object", ""), hot={"threshold": 2})
    client, key = cluster.client(), cluster.key_on("a")
    client("HSET", key, "f", "v")
    hot.read_until(client, ("HKEYS", key), [b"f"], lambda: "OBJECT ENCODING" in cluster.router.log(), "it warns")
    assert cluster.shards["b"].calls("hkeys") == 0
