"""Connections to the shards, and what they cost, stay within bounds."""
import psutil
import pytest

from harness import Cluster, Router, wait_until
from harness.changes import Changing


def test_workers_that_block_again_and_again_keep_their_connections_until_they_stop(network):
    cluster = network.cluster(1, timeout="100s")
    shard, direct = cluster.shards["a"], cluster.shards["a"].client()
    workers = [cluster.client() for _ in range(300)]
    seen = set()
    for _ in range(3):
        for worker in workers:
            worker.send("BLPOP", "jobs", 0)
        wait_until(lambda: shard.blocked_clients() == 300)
        seen |= {entry["id"] for entry in shard.connections() if entry["cmd"] == "blpop"}
        assert direct("RPUSH", "jobs", *range(300)) == 300
        assert sorted(int(worker.read()[1]) for worker in workers) == list(range(300))
    assert len(seen) == 300
    wait_until(lambda: len(shard.connections()) < 40, "the idle connections are closed")


def with_descriptors(network, count, **shards):
    tables = [{"name": name, "address": shard.address} for name, shard in shards.items()]
    router = Router(network.directory(), {"listen": network.address(), "shard": tables})
    router.command = ["prlimit", f"--nofile={count}", *router.command]
    network.routers.append(network.start(router))
    return router


def test_idle_connections_to_one_shard_make_way_for_clients_that_block_on_another(network):
    shards = {"a": network.redis(), "b": network.redis()}
    cluster = Cluster(with_descriptors(network, 512, **shards), shards)
    workers = [cluster.client() for _ in range(180)]
    for name, shard in shards.items():
        key = cluster.key_on(name)
        for worker in workers:
            worker.send("BLPOP", key, 0)
        wait_until(lambda: shard.blocked_clients() == len(workers))
        shard("RPUSH", key, *["job"] * len(workers))
        assert [worker.read() for worker in workers] == [[key.encode(), b"job"]] * len(workers)


def test_blocked_clients_leave_descriptors_for_an_operator(network):
    shard = network.redis()
    router = with_descriptors(network, 256, a=shard)
    observer, workers = router.client(), [router.client() for _ in range(180)]
    assert [worker("PING") for worker in workers] == ["PONG"] * 180
    for worker in workers:
        worker.send("BLPOP", "jobs", 0)
    wait_until(lambda: b"connected_clients:%d\r\n" % (shard.blocked_clients() + 1) in observer("INFO", "clients"),
               "each is blocked or has been turned away")

    assert router.admin("status").returncode == 0
    blocked = shard.blocked_clients()
    assert router("RPUSH", "jobs", *range(blocked)) == blocked
    replies = [worker.read() for worker in workers]
    assert sum(isinstance(reply, list) for reply in replies) == blocked
    assert 0 < blocked < len(workers)
    assert all("too many open files" in reply.text for reply in replies if not isinstance(reply, list))


def grown_by(router, work):
    """In kB, after a first run that fills the allocator's and the router's own spares."""
    work()
    before = psutil.Process(router.pid).memory_info().rss
    work()
    return (psutil.Process(router.pid).memory_info().rss - before) >> 10


def test_watching_one_key_again_and_again_takes_no_more_memory(network, is_sanitized):
    if is_sanitized:
        pytest.skip("the sanitizers keep freed memory")
    cluster = network.cluster(1)
    client = cluster.client()

    def watch():
        for _ in range(200):
            assert client("WATCH", "k" * 100_000) == "OK"
    assert grown_by(cluster.router, watch) < 5000


def test_moves_to_many_databases_during_a_change_open_no_connection_for_each(network):
    ring = Changing(network, redis_args=["--databases", 200])
    newcomer = ring.spare("c", "--databases", 200)
    ring.crawl("ADD", "c", newcomer.address)
    client, (key,) = ring.client(), ring.last_to_leave("a", 1)
    assert client("DEL", key) == 1
    assert client.pipeline(("MOVE", key, db) for db in range(16, 200)) == [0] * 184
    assert "out of range" in client("MOVE", key, 200).text
    assert len(newcomer.connections()) < 10


def test_a_client_that_watches_on_a_removed_shard_outlives_it(network):
    ring = Changing(network, 3)
    watcher, blocked, key = ring.client(), ring.client(), ring.key_on("c")
    queue = ring.key_on("a", "queue")
    assert watcher("WATCH", key) == "OK"
    blocked.send("BLPOP", queue, 0)
    ring.change("REMOVE", "c")
    wait_until(lambda: not any(entry["name"] for entry in ring.shards["c"].connections()), "the router has let it go")
    ring.change("WEIGHT", "a", 2)
    assert watcher.pipeline([("MULTI",), ("SET", key, 1), ("EXEC",)])[-1] is None
    assert watcher("RPUSH", queue, "job") == 1
    assert blocked.read() == [queue.encode(), b"job"]
