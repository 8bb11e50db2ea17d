"""The commands on the whole keyspace see every shard, and never the reserved database."""
import pytest

from harness import Error
from harness.redis_server import ROSTER
from harness.samples import calls

KEYS = {b"key:%d" % n for n in range(500)}


def fill(client):
    assert set(client.pipeline(("SET", key, 1) for key in KEYS)) == {"OK"}


def scan(client, *options):
    cursor = 0
    while True:
        cursor, keys = client("SCAN", cursor, *options)
        assert int(cursor) < 2**53
        yield from keys
        if cursor == b"0":
            return


@pytest.mark.parametrize("options", calls("COUNT 1; COUNT 9999; MATCH key:1?; TYPE list; TYPE string MATCH *7 COUNT 3"))
def test_scan_finds_what_it_finds_on_redis(client, plain, options):
    for each in (client, plain):
        fill(each)
        each.pipeline(("RPUSH", f"list:{n}", 1) for n in range(9))
    assert sorted(scan(client, *options)) == sorted(scan(plain, *options)) != []


def test_scan_misses_no_key_while_others_come_and_go(client):
    fill(client)
    found = set()
    for n, key in enumerate(scan(client)):
        found.add(key)
        if n < 300:
            client("MSET", *(word for i in range(5) for word in (f"new:{n}:{i}", 1)))
    assert found >= KEYS


def test_randomkey_can_give_any_key(cluster, client):
    assert client("RANDOMKEY") is None
    keys = {cluster.key_on(name).encode() for name in "abd"}
    client.pipeline(("SET", key, 1) for key in keys)
    assert set(client.pipeline([["RANDOMKEY"]] * 200)) == keys


def test_flush_swap_and_move_act_on_every_shard(client, plain):
    commands = calls("""
        MOVE key:1 1; MOVE key:2 2; SWAPDB 0 3; DBSIZE; SELECT 3; DBSIZE; FLUSHDB; DBSIZE; SELECT 1; KEYS *; FLUSHALL
        DBSIZE; SELECT 2; DBSIZE""")
    fill(client), fill(plain)
    assert client.pipeline(commands) == plain.pipeline(commands)


@pytest.mark.parametrize("reserved", [15, 3])
def test_the_reserved_database_is_out_of_reach(network, reserved):
    cluster = network.cluster(2, reserved_db=reserved)
    client, stores = cluster.client(), [shard.client() for shard in cluster.shards.values()]
    for store in stores:
        store.pipeline([("SELECT", reserved), ("SET", "mark", 1)])
    here, there = cluster.key_on("a"), cluster.key_on("b")
    client.pipeline([("SELECT", 14), ("SET", here, 1)])
    out_of_range = Error("ERR DB index is out of range")
    for command in calls(f"""
            SELECT {reserved}; MOVE {here} {reserved}; COPY {here} {here} DB {reserved}
            COPY {here} {there} REPLACE DB 1 db {reserved}; SWAPDB 0 {reserved}; SWAPDB {reserved} 0"""):
        assert client(*command) == out_of_range
        assert client.pipeline([["MULTI"], command, ["EXEC"]])[-1] == [out_of_range]
    assert client("FLUSHALL") == "OK"
    assert b"db" not in client("INFO", "keyspace")
    assert [sorted(store("KEYS", "*")) for store in stores] == [[ROSTER, b"mark", b"treering:shard"]] * 2


@pytest.mark.parametrize("command", calls("DBSIZE; KEYS *; SCAN 0 COUNT 9999; FLUSHDB; FLUSHALL; SWAPDB 0 1"), ids=str)
def test_a_dead_shard_gives_an_error_and_not_a_part_of_the_answer(network, command):
    cluster = network.cluster(2)
    cluster.shards["b"].kill()
    assert cluster.blames("b", cluster.client()(*command))
