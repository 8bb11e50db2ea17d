"""What copies and the router's memory answer is what a plain Redis answers, before and after every kind of write."""
import json
import time

import pytest

from harness import hot, samples, wait_until

READS = {
    "string": """GET K; GETRANGE K 1 3; GETRANGE K 50 60; SUBSTR K 0 2; STRLEN K; MGET K; EXISTS K; TYPE K; BITCOUNT K
        BITCOUNT K 50 60; BITFIELD_RO K GET u8 0; BITFIELD_RO K GET u8 800; BITPOS K 1; BITPOS K 0; BITPOS K 1 50
        GETBIT K 2; GETBIT K 0""",
    "list": "LINDEX K 1; LINDEX K 9; LLEN K; LPOS K 3; LPOS K 1 COUNT 0; LPOS K z; LRANGE K 0 -1; LRANGE K 8 9",
    "hash": """HEXISTS K a; HEXISTS K z; HGET K a; HGET K z; HGETALL K; HKEYS K; HLEN K; HMGET K a z; HMGET K y z
        HSTRLEN K a; HVALS K""",
    "set": "SCARD K; SISMEMBER K 1; SISMEMBER K 9; SMEMBERS K; SMISMEMBER K 8 9; SDIFF K; SINTER K; SUNION K",
    "zset": """ZCARD K; ZCOUNT K 1 2; ZCOUNT K 8 9; ZLEXCOUNT K - +; ZMSCORE K a z; ZRANGE K 0 -1 WITHSCORES
        ZRANGEBYLEX K - +; ZRANGEBYSCORE K 1 2; ZRANGEBYSCORE K 8 9; ZRANK K a; ZRANK K z; ZREVRANGE K 0 1
        ZREVRANGEBYLEX K + -; ZREVRANGEBYSCORE K 3 2; ZREVRANK K a; ZSCORE K a; ZSCORE K z""",
    "geo": """GEODIST K a b km; GEODIST K a z; GEOHASH K a; GEOPOS K a z; GEORADIUS_RO K 15 37 200 km
        GEORADIUSBYMEMBER_RO K a 200 km; GEOSEARCH K FROMLONLAT 0 0 BYRADIUS 1 km""",
    "stream": "XLEN K; XRANGE K - +; XRANGE K 8 9; XREVRANGE K + - COUNT 1",
}
REFUSED = "GET K; LLEN K; GETRANGE K x y; ZRANGE K 0 1 NOSUCH"


@pytest.fixture(scope="module")
def clusters(shared_network):
    return {mode: shared_network.cluster(4, timeout="30s", hot={"lease": hot.LONG_LEASE, "threshold": 2, **settings})
            for mode, settings in hot.MEMORY_OR_NOT.items()}


@pytest.fixture(params=hot.MEMORY_OR_NOT)
def cluster(request, clusters):
    yield clusters[request.param]
    clusters[request.param].router.close_clients()
    clusters[request.param].router.check()


@pytest.fixture
def prefix(request):
    return "{%s}" % request.node.name


def on_both(client, plain, commands):
    assert client.pipeline(commands) == plain.pipeline(commands)


@pytest.mark.parametrize("protocol, db", [(2, 0), (3, 5)])
@pytest.mark.parametrize("kind", READS)
def test_every_read_of_a_value_is_spread_and_answers_as_redis_does(cluster, reference, prefix, kind, protocol, db):
    client, plain = cluster.client(protocol=protocol), reference.client(protocol=protocol)
    on_both(client, plain, [("SELECT", db), *(samples.with_keys(call, prefix) for call in samples.KINDS[kind])])
    reads = [samples.with_keys(call, prefix) for call in samples.calls(READS[kind])] * 16
    expected = plain.pipeline(reads, raw=True)
    owner = cluster.shards[cluster.owner(prefix)]
    unspread = {read[0].lower() for read in reads}

    def all_are_spread():
        before = hot.calls(owner)
        assert client.pipeline(reads, raw=True) == expected
        ran = hot.calls(owner) - before
        unspread.difference_update([name for name in unspread if ran[name] < sum(r[0].lower() == name for r in reads)])
        return not unspread
    wait_until(all_are_spread, "the owner is spared some of each command")
    on_both(client, plain, [samples.with_keys(call, prefix) for call in samples.calls(REFUSED)] * 8)

    for shard in hot.others(cluster, prefix):
        hot.in_reserved_db(shard, "FLUSHDB")
    assert client.pipeline(reads, raw=True) == expected


@pytest.mark.parametrize("kind", READS)
def test_no_read_takes_an_evicted_copy_for_an_empty_value(clusters, plain, prefix, kind):
    cluster = clusters["copies"]
    with cluster.client() as client:
        on_both(client, plain, [samples.with_keys(call, prefix) for call in samples.KINDS[kind]])
        hot.heat(cluster, client, ("EXISTS", prefix + "K"), 1)
        for shard in hot.others(cluster, prefix):
            hot.in_reserved_db(shard, "FLUSHDB")
        # One pipeline, so that all of it is sent before the router learns of the loss.
        on_both(client, plain, [samples.with_keys(call, prefix) for call in samples.calls(READS[kind])] * 4)


@pytest.mark.parametrize("protocol", [2, 3])
def test_hot_keys_inside_an_mget_are_spread(cluster, reference, protocol):
    client, plain = cluster.client(protocol=protocol), reference.client(protocol=protocol)
    text, empty, a_list, missing = cluster.keys_on("a", 4, f"mget{protocol}")
    on_both(client, plain, [("SET", text, "x\r\n"), ("SET", empty, ""), ("RPUSH", a_list, 1)])
    read = ("MGET", missing, text, a_list, empty, text)
    before = hot.calls_on(hot.others(cluster, text))["mget"]
    hot.read_until(client, read, plain(*read), lambda: hot.calls_on(hot.others(cluster, text))["mget"] > before + 100,
                   "other shards serve the MGET")
    on_both(client, plain, [read, ("MSET", text, "y", missing, "z"), read, read, ("DEL", empty), read])


def test_a_large_hash_lists_its_fields_and_values_in_one_order(cluster, prefix):
    client = cluster.client()
    client("HSET", prefix, *(word for n in range(600) for word in (n, n)))
    hot.heat(cluster, client, ("HLEN", prefix), 600)
    replies = client.pipeline([("HKEYS", prefix), ("HVALS", prefix)] * 10)
    assert replies == [replies[0]] * 20


def test_a_small_hash_that_other_shards_would_unpack_lists_its_fields_and_values_in_one_order(network):
    cluster = network.cluster(4, hot={"lease": hot.LONG_LEASE, "threshold": 2})
    client = cluster.client()
    client("HSET", "key", *(word for n in range(100) for word in (n, n)))
    for shard in hot.others(cluster, "key"):
        shard.configure({"hash-max-ziplist-entries": 10})
    hot.heat(cluster, client, ("HLEN", "key"), 100)
    assert client.pipeline([("HKEYS", "key"), ("HVALS", "key")] * 10) == [[b"%d" % n for n in range(100)]] * 20


# K is the hot key, K2 is on its shard, and FAR is on another. A write to K is the last thing that each does.
WRITES = {
    "plain": "RPUSH K new",
    "split": "DEL FAR K",
    "transaction": "MULTI; LPOP K; RPUSH K new; EXEC",
    "watched transaction": "WATCH K; MULTI; LPOP K; EXEC",
    "script": "EVAL return(redis.call('lpop',KEYS[1])) 1 K",
    "blocking pop": "BLPOP K 0",
    "blocking move": "RPUSH K2 new; BLMOVE K2 K LEFT LEFT 0",
    "store": "RPUSH K2 7; SORT K2 STORE K",
    "store from afar": "RPUSH FAR 7; SORT FAR STORE K",
    "rename from": "RENAME K K2",
    "rename to": "RPUSH K2 new; RENAME K2 K",
    "move": "MOVE K 1",
    "copy from another database": "SELECT 1; RPUSH K2 new; COPY K2 K DB 0 REPLACE; SELECT 0",
    "expiry in the past": "PEXPIREAT K 1",
    "flushdb": "FLUSHDB",
    "flushall": "FLUSHALL",
    "swapdb": "SWAPDB 0 2",
}


@pytest.fixture(scope="module")
def relayed(shared_network):
    return {mode: shared_network.cluster(3, relayed=True, timeout="30s",
                                         hot={"lease": hot.LONG_LEASE, "threshold": 2, **settings})
            for mode, settings in hot.MEMORY_OR_NOT.items()}


def tracking_links(cluster):
    return [link for relay in cluster.relays.values() for link in relay.links if b"TRACKING" in link.requests.seen]


@pytest.mark.parametrize("mode", hot.MEMORY_OR_NOT)
@pytest.mark.parametrize("write", WRITES)
def test_no_read_is_stale_after_a_write_through_the_router(relayed, plain, prefix, mode, write):
    cluster = relayed[mode]
    key = prefix + "K"
    far = cluster.key_on("b" if cluster.owner(key) == "a" else "a", write)
    commands = [[far if word == "FAR" else word for word in samples.with_keys(call, prefix)]
                for call in samples.calls(WRITES[write])]
    read = ("LRANGE", key, 0, -1)
    with cluster.client() as reader, cluster.client() as writer:
        on_both(writer, plain, [("RPUSH", key, 1, 2, 3)])
        old = plain(*read)
        hot.heat(cluster, reader, read, old)
        # With the shards' reports held back, the router has only its own knowledge of the write to go by.
        for link in tracking_links(cluster):
            link.replies.hold()
        try:
            on_both(writer, plain, commands)
            assert plain(*read) != old
            on_both(reader, plain, [read] * 64)
        finally:
            for relay in cluster.relays.values():
                relay.release()


def heat_tracked(cluster, client, key, value):
    """Afterwards what is served was read under tracking, and lasts for the whole lease."""
    owner = cluster.shards[cluster.owner(key)]
    hot.read_until(client, ("GET", key), value, lambda: is_tracked(cluster, key) and owner.info("stats")[
        "tracking_total_keys"] != "0", "the key is tracked")
    hot.heat(cluster, client, ("GET", key), value)


def is_tracked(cluster, key):
    return any(key.encode() in link.requests.seen for link in tracking_links(cluster))


def sees(client, key, value):
    wait_until(lambda: client.pipeline([("GET", key)] * 64) == [value] * 64, "the write is seen")


@pytest.mark.parametrize("mode", hot.MEMORY_OR_NOT)
@pytest.mark.parametrize("how", ["set", "flush", "unreported"])
def test_a_write_on_the_owner_itself_is_seen_long_before_the_lease_ends(relayed, prefix, mode, how):
    cluster = relayed[mode]
    owner = cluster.shards[cluster.owner(prefix)]
    with cluster.client() as client:
        client("SET", prefix, "old")
        heat_tracked(cluster, client, prefix, b"old")
        links = tracking_links(cluster) if how == "unreported" else []
        for link in links:
            link.replies.hold()
        owner("FLUSHDB") if how == "flush" else owner("SET", prefix, "new")
        for link in links:
            link.cut()
        sees(client, prefix, None if how == "flush" else b"new")


@pytest.mark.parametrize("mode", hot.MEMORY_OR_NOT)
def test_the_lease_bounds_how_long_a_swapdb_on_the_owner_goes_unseen(network, mode):
    cluster = network.cluster(3, hot={"lease": "200ms", "threshold": 2, **hot.MEMORY_OR_NOT[mode]})
    client = cluster.client()
    client("SET", "key", "old")
    hot.heat(cluster, client, ("GET", "key"), b"old")
    cluster.shards[cluster.owner("key")]("SWAPDB", 0, 1)
    time.sleep(0.201)
    assert client.pipeline([("GET", "key")] * 64) == [None] * 64


def test_a_hot_key_expires_on_time(cluster, prefix):
    client = cluster.client()
    owner = cluster.shards[cluster.owner(prefix)]

    def served_while_expiring():
        milliseconds = int(1000 * time.time()) + 400
        client("SET", prefix, "value", "PXAT", milliseconds)
        expiry = milliseconds / 1000
        before, sent = owner.calls("get"), 0
        while time.time() < expiry + 0.03:
            began = time.time()
            replies = client.pipeline([("GET", prefix)] * 16)
            sent += 16
            assert began <= expiry + 0.001 or replies == [None] * 16
            assert time.time() >= expiry or replies == [b"value"] * 16
        return owner.calls("get") - before < 0.8 * sent
    wait_until(served_while_expiring, "the key is spread before it expires")


def test_ring_hot_and_locate_show_the_copies_that_exist(network):
    cluster = network.cluster(4, hot={"lease": hot.LONG_LEASE})
    client = cluster.client()
    assert hot.hot_keys(cluster) == {}
    client.pipeline([("SELECT", 3), ("SET", "key", "value"), ("SET", "cold", "value"), ("GET", "cold")])
    holders = sorted(cluster.shards.keys() - {cluster.owner("key")})

    def report():
        rows = hot.hot_keys(cluster)
        located = json.loads(client("RING", "JSON", "LOCATE", "key"))
        return "key" in rows and rows["key"]["copies"] == located["copies"] == holders and rows
    (row,) = hot.read_until(client, ("GET", "key"), b"value", report, "every other shard has a copy").values()
    assert [name for name, shard in cluster.shards.items() if hot.copies_on(shard)] == holders
    assert (row["db"], row["shard"], row["in_memory"]) == (3, cluster.owner("key"), False)
    assert row["reads_per_second"] > 0 and row["tree"][0] == {"parent": None, "shard": row["shard"]}
    parents = {node["parent"] for node in row["tree"]}
    assert sorted(node["shard"] for n, node in enumerate(row["tree"]) if n not in parents) == list("abcd")
    assert json.loads(client("RING", "JSON", "LOCATE", "cold"))["copies"] == []
    assert client("RING", "HOT", 0).startswith("ERR the count")


def test_a_key_of_any_bytes_is_spread_and_reported(cluster):
    client, key = cluster.client(), b"\xff\x00\r\n"
    client("SET", key, key)
    hot.heat(cluster, client, ("GET", key), key)
    assert hot.hot_keys(cluster) and isinstance(client("RING", "HOT"), list)
