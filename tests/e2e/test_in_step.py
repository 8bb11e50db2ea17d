"""Each reply goes to the request that it answers, and each command runs where its client meant it to."""
import contextlib
import resource

import pytest

from harness import Cluster, Error, Redis, encode, wait_until
from harness.address import host_and_port
from harness.certificates import Authority
from harness.changes import in_db
from harness.narrow import NarrowRelay
from harness.redis_server import REDIS_VERSION


@pytest.mark.skipif(REDIS_VERSION != (7, 0), reason="it is slow, and tests nothing of the shard")
@pytest.mark.timeout(600)
def test_more_kills_than_one_write_takes_cross_no_replies_under_tls(network, is_sanitized):
    if is_sanitized:
        pytest.skip("its thousands of handshakes take minutes there")
    crowd = 4200
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard < 4 * crowd:
        pytest.skip(f"needs {4 * crowd} open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    authority, address = Authority(network.directory()), network.address()
    files = authority.issue("shard")
    shard = network.start(Redis(network.directory(), network.address("unix"), [
        "--bind", "127.0.0.1", "--tls-port", host_and_port(address)[1], "--tls-auth-clients", "no",
        "--tcp-backlog", 4096, "--tls-cert-file", files["cert_file"], "--tls-key-file", files["key_file"]]))
    relay = network.enter_context(contextlib.closing(NarrowRelay(address)))
    router = network.router({"a": relay}, backend={"tls": True, "ca_file": authority.file}, timeout="100s")
    keys = [b"key:%d" % n for n in range(12_000)]
    assert shard("MSET", *(word for key in keys for word in (key, key))) == "OK"
    workers = []
    while len(workers) < crowd:
        for _ in range(300):
            workers.append(router.client())
            workers[-1].send("BLPOP", "jobs", 0)
        wait_until(lambda: shard.blocked_clients() == len(workers), "they are blocked")

    relay.cut()
    assert all("was lost" in worker.read().text for worker in workers)

    client = router.client()
    assert client.pipeline(("GET", key) for key in keys) == keys
    assert shard("RPUSH", "jobs", "job") == 1
    assert workers[0]("BLPOP", "jobs", 0) == [b"jobs", b"job"]


def test_a_late_unblock_does_not_reach_the_next_user_of_the_connection(network):
    cluster = network.cluster(1, relayed=True, timeout="100s")
    shard, relay = cluster.shards["a"], cluster.relays["a"]
    first, second, admin = cluster.client(), cluster.client(), cluster.client()
    assert admin("SET", "shared lane", "") == "OK"
    shared = relay.link_that_carried(b"shared lane")
    first_id = first("CLIENT", "ID")
    first.send("BLPOP", "k", 0)
    wait_until(lambda: shard.blocked_clients() == 1)
    shared.requests.hold()
    admin.send("CLIENT", "UNBLOCK", first_id)
    relay.link_that_carried(b"UNBLOCK")
    shard("RPUSH", "k", "for the first")
    assert first.read() == [b"k", b"for the first"]
    second.send("BLPOP", "k", 0)
    wait_until(lambda: shard.blocked_clients() == 1)

    shared.requests.release()

    assert admin.read() == 0
    shard("RPUSH", "k", "for the second")
    assert second.read() == [b"k", b"for the second"]


@pytest.fixture
def uneven(network):
    shards = {"a": network.redis("--databases", 32), "b": network.redis()}
    return Cluster(network.router(shards), shards)


@pytest.mark.parametrize("commands", [
    pytest.param("MULTI; SELECT 20; SET k new; EXEC", id="in the transaction"),
    pytest.param("WATCH k; MULTI; SELECT 20; SET k new; EXEC", id="in a watched one"),
    pytest.param("WATCH k; SELECT 20; MULTI; SET k new; EXEC", id="after watch"),
])
def test_a_select_that_one_shard_refuses_writes_to_no_other_database(uneven, commands):
    def run(key):
        client = uneven.client()
        assert client("SET", key, "old") == "OK"
        return client.pipeline([key if word == "k" else word for word in each.split()] for each in commands.split(";"))
    has, lacks = uneven.key_on("a"), uneven.key_on("b")

    assert set(run(has)[-1]) == {"OK"}
    assert (uneven.shards["a"]("GET", has), in_db(uneven.shards["a"], 20, "GET", has)) == (b"old", b"new")

    refusal = run(lacks)[-1]
    assert refusal.startswith("EXECABORT") and "shard b" in refusal.text and "out of range" in refusal.text
    assert uneven.client()("GET", lacks) == b"old"


def test_a_watch_in_a_database_that_the_shard_lacks_fails_and_spoils_no_connection(uneven):
    client, key = uneven.client(), uneven.key_on("b")
    assert client.pipeline([("WATCH", key), ("SELECT", 20)]) == ["OK", "OK"]
    assert uneven.blames("b", client("WATCH", key))
    assert client.pipeline([("SELECT", 0), ("MULTI",), ("SET", key, 1), ("EXEC",)])[-1] is None
    assert client.pipeline([("WATCH", key), ("MULTI",), ("SET", key, 2), ("EXEC",)])[-1] == ["OK"]
    assert uneven.shards["b"]("GET", key) == b"2"


def test_a_select_that_no_shard_can_judge_discards_the_transaction(network):
    cluster = network.cluster(1, redis_args=["--databases", 32])
    client, shard = cluster.client(), cluster.shards["a"]
    assert client("SET", "k", "old") == "OK"
    direct = shard.client()
    assert direct("CONFIG", "SET", "maxclients", 1) == "OK"
    reply = client.pipeline([("MULTI",), ("SELECT", 20), ("SET", "k", "new"), ("EXEC",)])[-1]
    assert reply.startswith("EXECABORT") and "shard a" in reply.text
    assert direct("GET", "k") == b"old"


def test_a_shard_without_exec_leaves_no_other_client_inside_a_transaction(network):
    cluster = network.cluster(1, redis_args=["--rename-command", "EXEC", ""])
    first, second = cluster.client(), cluster.client()
    assert second("SET", "k", "v") == "OK"
    reply = first.pipeline([("MULTI",), ("INCR", "n"), ("EXEC",)])[-1]
    assert isinstance(reply, Error) and "shard a" in reply.text and "unknown command" in reply.text
    assert second("GET", "k") == b"v"


@pytest.mark.parametrize("stray", [b"$5\r\nstray\r\n", b"$5\r\nstr"], ids=["whole", "part"])
def test_a_reply_that_was_not_asked_for_closes_the_connection(network, stray):
    cluster = network.cluster(1, relayed=True)
    client = cluster.client()
    assert client("SET", "k", "v") == "OK"
    link = cluster.relays["a"].link_that_carried(encode("SET", "k", "v"))
    link.replies.forge(stray)
    wait_until(lambda: link.requests.source_closed, "the router closes the connection")
    assert client("GET", "k") == b"v"
    wait_until(lambda: "out of step" in cluster.router.log())


@pytest.mark.parametrize("forbid", [("--rename-command", "FLUSHALL", ""),
                                    ("--user", "default", "on", "nopass", "~*", "+@all", "-flushall")],
                         ids=["renamed", "denied"])
def test_flushall_empties_nothing_if_a_shard_forbids_it(network, forbid):
    shards = {"a": network.redis(), "b": network.redis(*forbid)}
    cluster = Cluster(network.router(shards), shards)
    client = cluster.client()
    assert client("MSET", cluster.key_on("a"), 1, cluster.key_on("b"), 2) == "OK"
    reply, direct = client("FLUSHALL"), shards["b"]("FLUSHALL")
    assert isinstance(reply, Error) and reply.text.split()[:3] == direct.text.split()[:3]
    assert client("DBSIZE") == 2
