"""SIGTERM, and the log that is written apart from the requests."""
import contextlib
import os
import signal
import subprocess

import pytest

from harness import Client, encode, program, wait_until
from harness.address import accepts
from harness.process import DIE_WITH_PARENT
from harness.wait import PATIENCE


def terminate(router):
    router.process.send_signal(signal.SIGTERM)
    wait_until(lambda: not accepts(router.address), "the router accepts no more")


@pytest.mark.parametrize("threads", [1, pytest.param(2, marks=pytest.mark.threaded)])
def test_sigterm_answers_what_was_taken_and_exits_0(network, threads):
    cluster = network.cluster(1, relayed=True, timeout="100s", threads=threads, metrics={"listen": network.address()})
    clients = [cluster.client() for _ in range(4)]
    idle, blocked, subscriber = cluster.client(), cluster.client(), cluster.client()
    assert [client("PING") for client in (*clients, idle)] == ["PONG"] * 5
    assert [client("GET", "k") for client in clients] == [None] * 4
    assert subscriber("SUBSCRIBE", "news")[2] == 1
    blocked.send("BLPOP", "queue", 0)
    wait_until(lambda: cluster.shards["a"].blocked_clients() == 1)
    cluster.relays["a"].hold("replies")
    for n, client in enumerate(clients):
        client.write(encode("INCR", n) * 50)
    wait_until(lambda: cluster.shards["a"].calls("incr") == 200, "all requests are taken")

    terminate(cluster.router)
    assert idle.read_to_end() == subscriber.read_to_end() == b""
    assert cluster.router.running
    cluster.relays["a"].release()

    assert [client.read_to_end() for client in clients] == [b"".join(b":%d\r\n" % n for n in range(1, 51))] * 4
    assert blocked.read_to_end() == b"-UNBLOCKED the router is stopping; connect again\r\n"
    assert cluster.router.process.wait(PATIENCE) == 0


def test_neither_a_frozen_shard_nor_a_client_that_never_reads_keeps_the_router_from_ending(network):
    cluster = network.cluster(2, timeout="1s")
    big, stuck = cluster.key_on("a"), cluster.key_on("b")
    assert cluster.shards["a"]("SETRANGE", big, 1 << 20, "x")
    cluster.shards["b"].freeze()
    cluster.client().write(encode("GET", big) * 30)
    cluster.client().write(encode("BLPOP", stuck, 0))
    cluster.client().write(encode("SET", stuck, 1) + encode("INCR", big + "{" + big + "}"))
    wait_until(lambda: cluster.shards["a"].calls("incr") and cluster.shards["a"].calls("get"), "the requests are taken")
    terminate(cluster.router)
    assert cluster.router.process.wait(PATIENCE) == 0


def break_protocol(address, times):
    for _ in range(times):
        with Client(address) as client:
            client.write(b"*x\r\n")
            assert client.read().startswith("ERR Protocol error")


def test_a_line_that_repeats_is_cut_off_and_hides_no_other(network):
    cluster = network.cluster(1, log_level="debug")
    break_protocol(cluster.router.address, 200)
    cluster.router.stop()
    log = cluster.router.log()
    assert log.count("protocol error") == 50
    assert "stopping" in log


def test_a_log_that_no_one_reads_stalls_neither_requests_nor_the_end(network):
    shard, address = network.redis(), network.address()
    unread, full = os.pipe()
    network.callback(os.close, unread)
    network.callback(os.close, full)
    os.set_blocking(full, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    router = subprocess.Popen([*DIE_WITH_PARENT, program("treering"), "--listen", address, "--shard", shard.address,
                               "--log-level", "debug"], stderr=full)
    network.callback(router.wait)
    network.callback(router.kill)
    wait_until(lambda: accepts(address), "the router listens")

    break_protocol(address, 60)
    with Client(address) as client:
        assert client("INCR", "k") == 1
    router.terminate()
    assert router.wait(PATIENCE) == 0


@pytest.mark.parametrize("command", ["BLMOVE {k}a {k}b LEFT LEFT 0", "WAIT 1 0",
                                     "XREAD BLOCK 0 STREAMS a b c d 0 0 0 0"])
def test_sigterm_answers_every_kind_of_blocked_client_and_runs_nothing_behind_it(network, command):
    cluster = network.cluster(2, timeout="100s")
    client = cluster.client()
    client.write(encode(*command.split()) + encode("SET", "behind", 1))
    wait_until(lambda: any(shard.blocked_clients() == 1 for shard in cluster.shards.values()))
    cluster.router.stop()
    assert client.read().startswith("UNBLOCKED the router is stopping")
    assert client.read_to_end() == b"" and cluster.holders("behind") == []
