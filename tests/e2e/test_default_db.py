"""With default_db, a client works in that database until it selects another."""
from harness.changes import Changing, in_db
from harness.wait import wait_until

KEYS = [b"key:%d" % n for n in range(40)]


def stored(cluster, db):
    return sorted(key for shard in cluster.shards.values() for key in in_db(shard, db, "KEYS", "*"))


def test_every_kind_of_command_starts_in_it(network):
    cluster = network.cluster(2, default_db=3)
    client = cluster.client()
    assert client("MSET", *(word for key in KEYS for word in (key, key))) == "OK"
    assert (stored(cluster, 3), stored(cluster, 0)) == (sorted(KEYS), [])
    assert client("DBSIZE") == len(KEYS)
    assert sorted(client("KEYS", "*")) == sorted(KEYS)
    assert b" db=3 " in client("CLIENT", "INFO")
    assert client("EVAL", "return redis.call('GET', KEYS[1])", 1, KEYS[0]) == KEYS[0]
    assert client.pipeline([("WATCH", KEYS[1]), ("MULTI",), ("GET", KEYS[1]), ("EXEC",)])[-1] == [KEYS[1]]
    assert cluster.client().pipeline([("MULTI",), ("GET", KEYS[1]), ("EXEC",)])[-1] == [KEYS[1]]

    waiter = cluster.client()
    waiter.send("BLPOP", "jobs", 0)
    wait_until(lambda: any(shard.blocked_clients() == 1 for shard in cluster.shards.values()))
    assert client("RPUSH", "jobs", "one") == 1
    assert waiter.read() == [b"jobs", b"one"]
    assert client("FLUSHDB") == "OK"
    assert stored(cluster, 3) == []


def test_select_leaves_it_and_reset_returns_to_it(network):
    cluster = network.cluster(2, default_db=3)
    client = cluster.client()
    replies = client.pipeline([("SET", "k", "three"), ("SELECT", 0), ("SET", "k", "zero"), ("GET", "k"), ("RESET",),
                               ("GET", "k")])
    assert replies[3:] == [b"zero", "RESET", b"three"]
    assert stored(cluster, 0) == stored(cluster, 3) == [b"k"]


def test_its_keys_move_with_a_change(network):
    ring = Changing(network, 2, default_db=3)
    assert ring.change("ADD", "c", ring.spare("c").address)["moved"] == in_db(ring.shards["c"], 3, "DBSIZE") > 0
    assert ring.router("MGET", *ring.keys) == ring.keys
