"""Everything that works on a stable ring works while keys move."""
import time

import pytest

from harness import Error, wait_until
from harness.changing import BALLAST_DB, ChangingRing, keys_by_database
from harness.hot import LONG_LEASE, MEMORY_OR_NOT, heat
from harness.redis_server import HAS_7_0
from harness.versions import needs_redis

LIBRARY = "#!lua name=lib\nredis.register_function('length', function(keys) return redis.call('STRLEN', keys[1]) end)"


@pytest.fixture(params=[1, pytest.param(2, marks=pytest.mark.threaded)])
def ring(network, request):
    return ChangingRing(network, ballast=600, threads=request.param,
                        redis_args=("--notify-keyspace-events", "K$", "--hz", 100))


def on_both(client, plain, commands):
    for command, got, expected in zip(commands, client.pipeline(commands), plain.pipeline(commands)):
        assert got == expected, command


@pytest.mark.parametrize("by", ["request", "sweep", "abort"])
def test_every_type_keeps_its_value_and_expiry(network, plain, by):
    ring = ChangingRing(network, ballast=600)
    client = ring.client()
    keys = string, items, members, scores, table, sketch, stream = ring.keys_bound_for_d(7)
    on_both(client, plain, [
        ("SELECT", 3), ("SET", string, b"\0\r\n\xff"), ("RPUSH", items, *range(300)), ("SADD", members, 1, 2, 3),
        ("ZADD", scores, 0.1, "a", "inf", "b"), ("HSET", table, "f", "v"), ("PFADD", sketch, *range(99)),
        *(("XADD", stream, f"{n}-1", "f", n) for n in range(1, 5)), ("XGROUP", "CREATE", stream, "group", 0),
        ("XREADGROUP", "GROUP", "group", "reader", "COUNT", 2, "STREAMS", stream, ">"), ("XDEL", stream, "4-1"),
        *(("EXPIRE", key, 5000) for key in keys[1:])])
    reads = [("GET", string), ("LRANGE", items, 0, -1), ("SMEMBERS", members), ("ZRANGE", scores, 0, -1, "WITHSCORES"),
             ("HGETALL", table), ("PFCOUNT", sketch), ("XINFO", "GROUPS", stream), ("XPENDING", stream, "group"),
             ("XADD", stream, "4-1", "f", "again"), ("TTL", string)]
    if by == "sweep":
        ring.change("ADD", "d")
    else:
        ring.hold("ADD", "d")
        on_both(client, plain, reads)
    assert {(3, key) for key in keys} <= set(keys_by_database(ring.shards["d"]))
    if by == "abort":
        ring.abort()
    on_both(client, plain, [*reads, ("XREADGROUP", "GROUP", "group", "reader", "STREAMS", stream, ">")])
    assert all(4800 < client("TTL", key) <= 5000 for key in keys[1:])


def test_commands_on_several_keys_and_databases_find_them_all(network, plain):
    ring = ChangingRing(network, ballast=600, cross_shard="split")
    client = ring.client()
    moving, staying = ring.keys_bound_for_d(16), [f"other:{n}" for n in range(8)]
    strings, sets = moving[:4] + staying[:4], moving[4:7] + staying[4:]
    stored, moved, taken, copied, target, counted, selected, renamed, old = moving[7:]
    on_both(client, plain, [
        ("SELECT", 11), *(("SET", key, 11) for key in (taken, target, selected)),
        ("SELECT", 10), *(("SET", key, 10) for key in (*strings, stored, moved, taken, copied, counted, selected, old)),
        *(("SADD", key, n, 99) for n, key in enumerate(sets))])
    ring.hold("ADD", "d")
    assert {db for db, _ in keys_by_database(ring.shards["d"])} == {BALLAST_DB}
    on_both(client, plain, [
        ("MGET", *strings[1::2]), ("DEL", strings[0], strings[4]), ("EXISTS", *strings),
        ("SUNIONSTORE", stored, *sets), ("SORT", stored), ("SINTER", *sets),
        ("MOVE", moved, 11), ("MOVE", taken, 11), ("COPY", copied, target, "DB", 11), ("RENAME", old, renamed),
        ("MULTI",), ("INCR", counted), ("SELECT", 11), ("INCR", selected), ("SELECT", 10), ("EXEC",)])
    ring.hurry()
    for db in (10, 11):
        on_both(client, plain, [("SELECT", db), ("DBSIZE",), ("MGET", *moving, *staying)])
    ring.check_placement()


def test_a_watch_on_a_key_that_moves_gives_nil_and_a_new_one_works(ring):
    key, = ring.keys_bound_for_d(1)
    client, other = ring.client(), ring.client()
    increment = [("MULTI",), ("INCR", key), ("EXEC",)]
    assert client.pipeline([("SET", key, 1), ("WATCH", key)]) == ["OK", "OK"]
    ring.hold("ADD", "d")
    assert client.pipeline(increment)[-1] is None
    assert client.pipeline([("WATCH", key), *increment])[-1] == [2]
    assert client("WATCH", key) == "OK" and other("INCR", key) == 3
    assert client.pipeline(increment)[-1] is None
    assert client("WATCH", key) == "OK"
    ring.abort()
    assert other("INCR", key) == 4
    assert client.pipeline(increment)[-1] is None
    assert client("GET", key) == b"4"


@needs_redis(7, 0)
def test_a_new_shard_runs_scripts_and_functions_on_undeclared_keys_too(ring):
    tag, = ring.keys_bound_for_d(1, "{{tag{}}}")
    client = ring.client()
    ring.shards["d"].restart()
    sha = client("SCRIPT", "LOAD", "return redis.call('GET', KEYS[1] .. ':undeclared')")
    assert client("FUNCTION", "LOAD", LIBRARY) == b"lib"
    assert client("MSET", tag, "four", f"{tag}:undeclared", "found") == "OK"
    ring.begin("ADD", "d", "RATE", 1)
    assert client.pipeline([("EVALSHA", sha, 1, tag), ("FCALL", "length", 1, tag)]) == [b"found", 4]
    assert ring.holders(tag) == ["d"]


def test_blocked_clients_follow_their_keys_there_and_back(ring):
    items, scores, stream, grouped = ring.keys_bound_for_d(4)
    elsewhere = next(key for key in (f"other:{n}" for n in range(99)) if ring.owner(key) != ring.owner(stream))
    writer = ring.client()
    assert writer("XGROUP", "CREATE", grouped, "group", "$", "MKSTREAM") == "OK"
    assert writer("XADD", stream, "1-0", "f", "v") == b"1-0"
    for n, change in enumerate([lambda: ring.hold("ADD", "d"), ring.abort], 2):
        entries = [[b"%d-0" % n, [b"f", b"v"]]]
        cases = [
            (("BLPOP", items, 0), [items.encode(), b"x"]),
            (("BZMPOP", 100.5, 1, scores, "MIN"), [scores.encode(), [[b"x", b"1"]]]) if HAS_7_0 else
            (("BZPOPMIN", scores, 100.5), [scores.encode(), b"x", b"1"]),
            (("XREAD", "BLOCK", 100_000, "STREAMS", stream, "$"), [[stream.encode(), entries]]),
            (("XREAD", "BLOCK", 0, "STREAMS", elsewhere, stream, "$", "$"), [[stream.encode(), entries]]),
            (("XREADGROUP", "GROUP", "group", "c", "BLOCK", 0, "STREAMS", grouped, ">"), [[grouped.encode(), entries]])]
        clients = [ring.client() for _ in cases]
        for client, (command, _) in zip(clients, cases):
            client.send(*command)
        places = len(cases) + (ring.owner(elsewhere) != ring.owner(stream))
        wait_until(lambda: sum(each.blocked_clients() for each in ring.shards.values()) == places, "all are blocked")
        change()
        writer.pipeline([("RPUSH", items, "x"), ("ZADD", scores, 1, "x"),
                         ("XADD", stream, f"{n}-0", "f", "v"), ("XADD", grouped, f"{n}-0", "f", "v")])
        assert [client.read() for client in clients] == [expected for _, expected in cases]
        wait_until(lambda: sum(each.blocked_clients() for each in ring.shards.values()) == 0, "none is blocked")


def test_a_blocked_command_takes_along_its_time_left_and_its_last_id(network):
    ring = ChangingRing(network, ballast=600)
    key, = ring.keys_bound_for_d(1)
    client, monitor = ring.client(), ring.shards["d"].client()
    assert client("XADD", key, "7-0", "f", "v") == b"7-0"
    sent = time.monotonic()
    client.send("XREAD", "BLOCK", 100_000, "STREAMS", key, "$")
    wait_until(lambda: ring.shards[ring.owner(key)].blocked_clients(), "it is blocked")
    blocked = time.monotonic()
    assert monitor("MONITOR") == "OK"
    wait_until(lambda: time.monotonic() > blocked + 0.2)
    ring.begin("ADD", "d")
    words = next(line for line in iter(monitor.read, None) if '"XREAD"' in line).replace('"', "").split()
    assert words[-1] == "7-0"
    assert 99_900 - 1000 * (time.monotonic() - sent) < int(words[-4]) < 99_850


def test_wait_outlasts_the_removal_of_a_shard(network):
    ring = ChangingRing(network, ballast=10)
    client = ring.client()
    assert client("SET", ring.key_on("b"), 1) == "OK"
    client_id = client("CLIENT", "ID")
    client.send("WAIT", 1, 0)
    wait_until(lambda: ring.shards["b"].blocked_clients(), "it is blocked")
    ring.change("REMOVE", "b")
    wait_until(lambda: all(ring.shards[name].blocked_clients() for name in "ac"), "it waits where the key is now")
    assert ring.router("CLIENT", "UNBLOCK", client_id) == 1
    assert client.read() == 0


@needs_redis(7, 0)
def test_subscribers_hear_the_new_shard(ring):
    key, = ring.keys_bound_for_d(1)
    events, news, client = ring.client(), ring.client(), ring.client()
    assert events("SUBSCRIBE", f"__keyspace@0__:{key}")[2] == news("SSUBSCRIBE", key)[2] == 1
    for step in (lambda: ring.begin("ADD", "d", "RATE", 5), ring.hurry, lambda: ring.change("REMOVE", "d")):
        step()
        assert client.pipeline([("SET", key, 1), ("APPEND", key, 1), ("SPUBLISH", key, "x")]) == ["OK", 2, 1]
        assert [events.read()[2], events.read()[2], news.read()[2]] == [b"set", b"append", b"x"]


@pytest.mark.parametrize("placement", ["native", "ketama"])
@pytest.mark.parametrize("change", [("ADD", "d"), ("REMOVE", "b"), ("WEIGHT", "a", 4)], ids=lambda change: change[0])
def test_scan_misses_nothing_and_counts_are_exact(network, placement, change):
    ring = ChangingRing(network, ballast=600, ring={"placement": placement})
    client = ring.client()
    assert client("SELECT", BALLAST_DB) == "OK"
    ring.hold(*change)
    cursor, seen, untouched = None, set(), list(ring.ballast)
    while cursor != b"0":
        cursor, keys = client("SCAN", cursor or 0, "COUNT", 20)
        seen.update(key.decode() for key in keys)
        batch, untouched = untouched[:20], untouched[20:] + untouched[:20]
        touched, size, listed = client.pipeline([("TOUCH", *batch), ("DBSIZE",), ("KEYS", "*")])
        assert (touched, size) == (20, 600)
        assert sorted(key.decode() for key in listed) == sorted(ring.ballast)
    assert seen == set(ring.ballast)


@pytest.mark.parametrize("command", [("DBSIZE",), ("KEYS", "*")], ids=lambda command: command[0])
def test_a_key_that_a_timeout_left_on_both_sides_counts_once(network, command):
    ring = ChangingRing(network, ballast=600, timeout="2s")
    keys = ring.keys_bound_for_d(12)
    # The sweep is busy with c meanwhile, so only the request's own MIGRATE times out on a.
    key = keys[ring.owners(keys).index("a")]
    client, source, destination = ring.client(), ring.shards["a"], ring.shards["d"]
    assert client("SET", key, 1) == "OK"
    ring.begin("ADD", "d", "RATE", 1)
    ring.wait_for("keys move", lambda status: status["move"]["moved"] > 0)
    destination.freeze()
    assert client("INCR", key).startswith(
        f"ERR the command's keys are being moved, and shard d ({destination.address}) timed out")
    destination.thaw()
    wait_until(lambda: destination("EXISTS", key) == source("EXISTS", key) == 1, "the key is on both sides")
    reply = wait_until(lambda: not isinstance(reply := client(*command), Error) and [reply], "it is answered")
    assert reply == [1 if command[0] == "DBSIZE" else [key.encode()]]


@pytest.mark.parametrize("flush", [[("FLUSHDB",)], [("FLUSHALL",)], [("MULTI",), ("FLUSHDB",), ("EXEC",)]],
                         ids=["FLUSHDB", "FLUSHALL", "MULTI"])
def test_no_key_outlives_a_flush(network, flush):
    ring = ChangingRing(network, cross_shard="split")
    client = ring.client()
    assert client("SELECT", BALLAST_DB) == "OK"
    ring.begin("REMOVE", "b", "RATE", 5000)
    wait_until(lambda: (status := ring.status())["state"] == "stable" or status["move"]["moved"] > 0, "keys move")
    assert client.pipeline([*flush, ("SET", "after", "new")])[-2:] in (["OK", "OK"], [["OK"], "OK"])
    ring.finish()
    assert [key for shard in ring.shards.values() for key in keys_by_database(shard)] == [(BALLAST_DB, "after")]


def test_swapdb_is_put_off_until_the_change_has_ended(network):
    ring = ChangingRing(network, ballast=600)
    ring.hold("ADD", "d")
    assert ring.router("SWAPDB", 0, BALLAST_DB).startswith("TRYAGAIN")
    ring.hurry()
    assert ring.router("DBSIZE") == 0
    assert ring.router("SWAPDB", 0, BALLAST_DB) == "OK"
    assert ring.router("DBSIZE") == 600


def test_a_key_that_cannot_move_is_read_at_its_source_and_not_written(network):
    ring = ChangingRing(network, ballast=600)
    key, = ring.keys_bound_for_d(1)
    client = ring.client()
    assert client.pipeline([("SELECT", 10), ("SET", key, 1)]) == ["OK", "OK"]
    ring.hold("ADD", "d")
    assert ring.shards["d"]("CONFIG", "SET", "maxmemory", 1) == "OK"
    refusal, value = client.pipeline([("INCR", key), ("GET", key)])
    assert isinstance(refusal, Error) and "OOM" in refusal.text and value == b"1"
    assert ring.shards["d"]("CONFIG", "SET", "maxmemory", 0) == "OK"
    assert client("INCR", key) == 2


@pytest.mark.parametrize("kept", MEMORY_OR_NOT)
def test_a_hot_key_is_spread_and_fresh_in_every_phase(network, kept):
    ring = ChangingRing(network, ballast=600, hot={"lease": LONG_LEASE, **MEMORY_OR_NOT[kept]})
    key, = ring.keys_bound_for_d(1)
    client = ring.client()
    assert client("SET", key, 0) == "OK"
    steps = [lambda: ring.hold("ADD", "d"), ring.abort, lambda: ring.change("ADD", "d"),
             lambda: ring.change("REMOVE", "d")]
    for n, step in enumerate(steps):
        heat(ring, client, ("GET", key), b"%d" % n)
        step()
        assert client.pipeline([("GET", key)] * 64) == [b"%d" % n] * 64
        assert client.pipeline([("INCR", key)] + [("GET", key)] * 64) == [n + 1] + [b"%d" % (n + 1)] * 64
