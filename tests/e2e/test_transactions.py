"""MULTI, EXEC and WATCH."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Error, wait_until
from harness.cluster import is_crossslot
from harness.redis_server import IS_VALKEY
from harness.samples import calls
from harness.versions import like_7_0


def transact(client, *commands):
    return client.pipeline([["MULTI"], *commands, ["EXEC"]])[-1]


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("script", [
    "EXEC; DISCARD; MULTI; SET k 1; EXEC", "MULTI; EXEC", "MULTI; SET k 1; EXEC x; EXEC",
    pytest.param("MULTI; MULTI; WATCH k; SET k 1; EXEC", marks=pytest.mark.skipif(
        IS_VALKEY, reason="Valkey aborts this transaction, and the router runs it, as Redis does")),
    *(pytest.param(f"MULTI; SET k 1; {unknown}; SET k 2; EXEC", marks=like_7_0)
      for unknown in ("NOSUCH", "CLIENT NOSUCH", "COMMAND NOSUCH")),
    "MULTI; SET k 1; GET; EXEC", "MULTI; SET k 1; GET k k; EXEC", "MULTI; SET k a; INCR k; APPEND k b; EXEC",
    "MULTI; SET k 0; SELECT 1; SET k 1; SELECT 99; CLIENT SETNAME me; CLIENT GETNAME; EXEC",
    "MULTI; BLPOP k 0; XREAD BLOCK 0 STREAMS k $; WAIT 1 0; PING; EXEC", "WATCH k; SET k 1; MULTI; SET k 2; EXEC",
    "WATCH k; SET k 1; UNWATCH; MULTI; SET k 2; EXEC", "WATCH k; SET k 1; MULTI; UNWATCH; EXEC; MULTI; INCR k; EXEC",
    "WATCH k; SET k 1; MULTI; DISCARD; MULTI; INCR k; EXEC", "WATCH k; SET k 1; EXEC; MULTI; INCR k; EXEC",
    "WATCH k; SET k 1; MULTI; GET; EXEC", "WATCH k; SET k 1; MULTI; SELECT 1; EXEC",
    "SET k 1; WATCH k; FLUSHALL; MULTI; EXEC", "WATCH k; SELECT 1; SET k 1; MULTI; INCR k; EXEC",
    "WATCH k; SET k 1; SELECT 1; WATCH {k}2; MULTI; INCR k; EXEC"])
def test_a_transaction_answers_as_on_redis(cluster, reference, protocol, script):
    commands = calls(script + "; GET k")
    ours, right = (server.client(protocol=protocol).pipeline(commands, raw=True) for server in (cluster, reference))
    assert ours == right


def test_a_refused_transaction_across_shards_changes_nothing_and_ends(network):
    cluster = network.cluster(2, cross_shard="refuse")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    for body in (f"SET {a} 1; SET {b} 1", f"MSET {a} 1 {b} 1"):
        assert is_crossslot(transact(client, *calls(body)), a, b)
    assert transact(client, ["SET", a, 1], ["FLUSHDB"]) == Error(
        'CROSSSLOT The request uses several shards, and it must be atomic, but cross_shard is not "atomic"')
    assert client("WATCH", a) == "OK"
    assert is_crossslot(transact(client, ["SET", b, 1]), a, b)
    assert client("DBSIZE") == 0


def test_a_watch_that_failed_makes_the_next_exec_return_nil(network):
    cluster = network.cluster(2, cross_shard="refuse")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    for watches in (f"WATCH {a} {b}", f"WATCH {a}; WATCH {b}"):
        assert is_crossslot(client.pipeline(calls(watches))[-1], a, b)
        assert transact(client, ["SET", a, 1]) is None
        assert transact(client, ["GET", a]) == [None]


def test_a_watch_whose_connection_was_lost_makes_exec_return_nil(network):
    cluster = network.cluster(1)
    client = cluster.client()
    assert client("WATCH", "k") == "OK"
    cluster.shards["a"].restart()
    wait_until(lambda: client("GET", "k") is None)
    assert transact(client, ["SET", "k", 1]) is None
    assert transact(client, ["GET", "k"]) == [None]


def check_cannot_be_queued(client, command):
    _, _, refusal, result, value = client.pipeline([["MULTI"], ["SET", "k", 1], command, ["EXEC"], ["GET", "k"]])
    assert "cannot be part of a transaction" in refusal.text and result.startswith("EXECABORT") and value is None


@pytest.mark.parametrize("command", calls("SCAN 0; SUBSCRIBE c; HELLO 3; SCRIPT FLUSH"), ids=str)
def test_what_cannot_be_queued_says_so_and_dooms_the_transaction(client, command):
    check_cannot_be_queued(client, command)


@pytest.mark.parametrize("cross_shard", ["refuse", "split"])
def test_randomkey_and_flushall_cannot_be_queued_without_atomicity(network, cross_shard):
    client = network.cluster(2, cross_shard=cross_shard).client()
    for command in calls("RANDOMKEY; FLUSHALL"):
        check_cannot_be_queued(client, command)


def test_randomkey_and_flushall_see_every_shard_in_a_transaction(cluster, client):
    a, b = cluster.key_on("a"), cluster.key_on("b")
    replies = transact(client, *calls(f"SET {b} 1; RANDOMKEY; SET {a} 1; FLUSHALL; RANDOMKEY"))
    assert replies == ["OK", b.encode(), "OK", "OK", None]
    assert cluster.contents() == {}


def test_split_runs_one_transaction_on_each_shard_but_never_under_watch(network):
    cluster = network.cluster(2, cross_shard="split")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    assert transact(client, *calls(f"INCR {a}; INCRBY {b} 5; MGET {b} {a}; DBSIZE")) == [1, 5, [b"5", b"1"], 2]
    assert [shard.calls("exec") for shard in cluster.shards.values()] == [1, 1]
    assert is_crossslot(transact(client, ["INCR", a], ["RENAME", a, b]), a, b)
    assert client("WATCH", a) == "OK"
    assert is_crossslot(transact(client, ["INCR", a], ["INCR", b]), a, b)
    cluster.shards["b"].kill()
    done, failed = transact(client, ["INCR", a], ["INCR", b])
    assert done == 2 and cluster.blames("b", failed)


def test_a_full_shard_aborts_the_transaction_and_says_why(network):
    client = network.cluster(1, redis_args=("--maxmemory", "1")).client()
    reply = transact(client, ["SELECT", 1], ["SET", "k", 1])
    assert reply.startswith("EXECABORT") and "OOM" in reply.text
    assert b" db=0 " in client("CLIENT", "INFO")


@pytest.mark.threaded
def test_check_and_set_loses_no_update(network):
    cluster = network.cluster(2, threads=3)

    def add(client):
        for _ in range(40):
            while True:
                _, value = client.pipeline(calls("WATCH k; GET k"))
                if transact(client, ["SET", "k", int(value or 0) + 1]) == ["OK"]:
                    break
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(add, [cluster.client() for _ in range(5)]))
    assert cluster.router("GET", "k") == b"200"
