"""Clients that leave, do not read or send too fast harm no one else."""
import select

import pytest

from harness import Client, encode, wait_until

MB = 1 << 20


def test_replies_keep_their_order_when_an_earlier_shard_is_slower(network):
    cluster = network.cluster(2, timeout="60s")
    slow, fast = cluster.key_on("a"), cluster.key_on("b")
    client = cluster.client()
    cluster.shards["a"].freeze()
    client.write(encode("INCRBY", slow, 1) + encode("INCRBY", fast, 2) + encode("ECHO", 3))
    wait_until(cluster.shards["b"].keys, "the later command has run")
    cluster.shards["a"].thaw()
    assert [client.read() for _ in range(3)] == [1, 2, b"3"]


def test_a_client_that_half_closes_gets_all_its_replies(network):
    cluster = network.cluster(2, timeout="60s")
    slow, fast = cluster.key_on("a"), cluster.key_on("b")
    value = b"v" * (8 * MB)
    client = cluster.client()
    client("SET", slow, value)
    cluster.shards["a"].freeze()
    client.write(encode("GET", slow) + encode("INCR", fast) * 5000 + encode("INCR", fast)[:-3])
    client.half_close()
    wait_until(cluster.shards["b"].keys, "the router has read on")
    cluster.shards["a"].thaw()

    assert client.read().count(b"v") == len(value)
    assert client.read_to_end() == b"".join(b":%d\r\n" % n for n in range(1, 5001))


@pytest.mark.parametrize("leave", [Client.close, Client.reset])
def test_the_replies_of_a_client_that_left_reach_no_one_else(network, leave):
    cluster = network.cluster(2, relayed=True, timeout="60s")
    (theirs, mine), elsewhere = cluster.keys_on("a", 2), cluster.key_on("b")
    stayer = cluster.client()
    assert stayer("MSET", theirs, "theirs", mine, "mine", elsewhere, "v") == "OK"
    cluster.relays["a"].hold("replies")
    leavers = [cluster.client() for _ in range(10)]
    for leaver in leavers:
        leaver.write((encode("STRLEN", theirs) + encode("MGET", theirs, elsewhere)) * 10)
    wait_until(lambda: cluster.shards["a"].calls("strlen") == 100, "all requests are in flight")
    for leaver in leavers:
        leave(leaver)
    newcomer = cluster.client()
    assert newcomer("PING") == "PONG"

    for client in (stayer, newcomer):
        client.send("GET", mine)
    cluster.relays["a"].release()

    assert (stayer.read(), newcomer.read()) == (b"mine", b"mine")


def test_clients_that_leave_in_mid_command_change_nothing_and_leave_nothing_open(network):
    cluster = network.cluster(1)
    stayer = cluster.client()
    assert stayer("GET", "k") is None
    before = cluster.router.open_files()
    request = encode("SET", "k", "value")
    for cut in range(len(request)):
        with Client(cluster.router.address) as leaver:
            assert leaver("PING") == "PONG"
            leaver.write(request[:cut])
    wait_until(lambda: cluster.router.open_files() <= before, "the router has closed them all")
    assert stayer("GET", "k") is None


def test_unread_output_past_256_mb_closes_that_client_only(network):
    cluster = network.cluster(1, timeout="60s")
    value = b"v" * (4 * MB)
    other, greedy = cluster.client(), cluster.client()
    assert greedy("SET", "big", value) == "OK"

    greedy.write(encode("GET", "big") * 56 + encode("SET", "mark", "224 MB"))
    wait_until(lambda: other("GET", "mark"), "224 MB of replies have reached the router")
    assert cluster.router.is_connected_to(greedy)

    greedy.write(encode("GET", "big") * 24)
    wait_until(lambda: not cluster.router.is_connected_to(greedy), "the router closes the client")
    assert len(greedy.read_to_end()) < 256 * MB
    assert other("STRLEN", "big") == len(value)


def test_a_frozen_shard_pushes_back_on_its_client_and_nothing_is_lost(network):
    cluster = network.cluster(2, timeout="100s")
    key, elsewhere = cluster.key_on("a", prefix="k" * 500), cluster.key_on("b")
    client = cluster.client()
    assert client("SET", key, 0) == "OK"
    cluster.shards["a"].freeze()

    request = encode("INCR", key)
    requests, sent = request * 100, 0
    while select.select([], [client.socket], [], 1)[1]:
        sent += client.socket.send(requests[sent % len(request):])
        assert sent < 128 * MB, "the router reads on without bound"
    assert cluster.client()("INCR", elsewhere) == 1

    cluster.shards["a"].thaw()
    client.write(request[sent % len(request):])
    count = sent // len(request) + 1
    assert [client.read() for _ in range(count)] == list(range(1, count + 1))
