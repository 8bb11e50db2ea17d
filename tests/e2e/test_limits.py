"""Each limit has its refusal, and no client can make the router's memory grow without bound."""
import contextlib
import resource
import select
import time

import psutil
import pytest

from harness import Error, encode, wait_until
from harness.address import connect
from harness.router import Router

MB = 1 << 20
FULL = b"-ERR max number of clients reached\r\n"


@pytest.fixture
def growth(is_sanitized):
    """For a router, a function that says by how many MB it has grown. A sanitizer's allocator would drown that out."""
    def watch(router):
        process = psutil.Process(router.pid)
        before = process.memory_info().rss
        return lambda: 0 if is_sanitized else (process.memory_info().rss - before) / MB
    return watch


def refusal(router, data):
    client = router.client()
    client.write(data)
    return client.read_to_end()


def is_served(router):
    with contextlib.suppress(ConnectionError):
        return router("PING") == "PONG"


def test_a_client_over_the_limit_is_told_so_and_gets_in_when_another_leaves(network):
    router = network.cluster(1, limits={"clients": 3}).router
    clients = [router.client() for _ in range(3)]
    assert [client("PING") for client in clients] == ["PONG"] * 3
    assert router.client().read_to_end() == FULL
    wait_until(lambda: "limits.clients" in router.log())
    clients[0].close()
    wait_until(lambda: is_served(router))


def test_requests_are_taken_up_to_their_limits_and_refused_on_their_header_beyond(network):
    router = network.cluster(1, limits={"request_size": "64kb", "arguments": 100}).router
    assert router("SET", "k", bytes(60_000)) == "OK"
    assert router("DEL", *["k"] * 99) == 1
    for data, why in [
        (b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$70000\r\n", b"too big request"),
        (b"*101\r\n", b"invalid multibulk length"),
        (b"*1\r\n$536870913\r\n", b"invalid bulk length"),
        (b"*1\r\n" * 1000, b"expected '$', got '*'"),
        (b"x" * 70_000, b"too big inline request"),
    ]:
        assert refusal(router, encode("PING") + data) == b"+PONG\r\n-ERR Protocol error: " + why + b"\r\n"


def test_limits_are_small_until_auth(network):
    router = network.cluster(1, password="sesame").router
    for data in (b"*11\r\n", b"*1\r\n$16385\r\n", b"x" * 17_000):
        assert b"limits are small before AUTH" in refusal(router, data)
    assert router.client().pipeline([("AUTH", "sesame"), ("SET", "k", bytes(MB)), ("DEL", *"abcdefghijk")]) == [
        "OK", "OK", 1]


def test_requests_beyond_those_in_flight_wait_their_turn(network):
    cluster = network.cluster(1, relayed=True, limits={"requests_in_flight": 10}, timeout="100s")
    client, other, shard = cluster.client(), cluster.client(), cluster.shards["a"]
    assert client("SET", "k", 0) == "OK"
    cluster.relays["a"].hold("replies")
    client.write(encode("INCR", "k") * 100)
    wait_until(lambda: shard("GET", "k") != b"0")
    other.send("SET", "behind them", 1)
    wait_until(lambda: shard("EXISTS", "behind them"))
    assert shard("GET", "k") == b"10"
    cluster.relays["a"].release()
    assert [client.read() for _ in range(100)] == list(range(1, 101))


def test_a_command_that_would_gather_too_much_is_refused(network):
    cluster = network.cluster(2, limits={"gather_size": "4kb"})
    a, b = cluster.key_on("a"), cluster.key_on("b")
    client = cluster.client()
    assert client("SADD", a, "x") == client("SADD", b, "x") == 1
    assert client("SINTER", a, b) == [b"x"]
    for key in (a, b):
        assert client("SADD", key, *(f"member:{n}" for n in range(2000))) == 2000
    reply = client("SINTER", a, b)
    assert isinstance(reply, Error) and "4096" in reply.text


@pytest.mark.parametrize("subscribed", [False, True])
def test_a_client_that_never_reads_is_closed_and_costs_little(network, growth, subscribed):
    cluster = network.cluster(1, limits={"unread_output": "4mb"}, timeout="100s")
    deaf, other = cluster.client(), cluster.client()
    assert other("SET", "k", bytes(100_000)) == "OK" and deaf("PING") == "PONG"
    grown = growth(cluster.router)
    if subscribed:
        assert deaf("SUBSCRIBE", "news")[2] == 1
        wait_until(lambda: other.pipeline([("PUBLISH", "news", bytes(100_000))] * 20)[-1] == 0, "it is dropped")
    else:
        deaf.write(encode("GET", "k") * 1000)
    wait_until(lambda: not cluster.router.is_connected_to(deaf), "the router closes the client")
    assert other("STRLEN", "k") == 100_000
    assert grown() < 32
    wait_until(lambda: "bytes of output are unread" in cluster.router.log())


def test_clients_leave_descriptors_for_the_shards(network):
    shard = network.redis()
    router = Router(network.directory(), {"listen": network.address(), "shard": [{"address": shard.address}]})
    router.command = ["prlimit", "--nofile=128", *router.command]
    network.routers.append(network.start(router))
    clients = [router.client() for _ in range(200)]
    assert clients[-1].read_to_end() == FULL
    assert clients[0]("SET", "k", "v") == "OK"
    wait_until(lambda: "the limit on open files" in router.log())


def test_running_out_of_descriptors_neither_spins_nor_crashes(network, is_sanitized):
    if is_sanitized:
        pytest.skip("the sanitizers need descriptors of their own")
    cluster = network.cluster(2)
    router, known, unknown = cluster.router, cluster.key_on("a"), cluster.key_on("b")
    first = router.client()
    assert first("SET", known, "v") == "OK"
    process = psutil.Process(router.pid)
    limits = process.rlimit(psutil.RLIMIT_NOFILE)
    process.rlimit(psutil.RLIMIT_NOFILE, (router.open_files() + 5, limits[1]))
    clients = [router.client() for _ in range(30)]
    wait_until(lambda: "cannot accept clients" in router.log())

    before = sum(process.cpu_times()[:2])
    time.sleep(0.5)  # the time over which the use of the CPU is measured
    assert sum(process.cpu_times()[:2]) - before < 0.1
    assert first("GET", known) == b"v"
    reply = first("BLPOP", unknown, 1)
    assert cluster.blames("b", reply) and "too many open files" in reply.text

    process.rlimit(psutil.RLIMIT_NOFILE, limits)
    assert [client("PING") for client in clients] == ["PONG"] * 30
    wait_until(lambda: first("SET", unknown, "v") == "OK")


@pytest.mark.parametrize("size", [10, 50_000])
def test_a_flood_into_a_frozen_shard_is_bounded_and_its_memory_returns(network, growth, size):
    cluster = network.cluster(2, timeout="100s")
    key, elsewhere = cluster.key_on("a"), cluster.key_on("b")
    assert cluster.router("MSET", key, 0, elsewhere, 0) == "OK"
    grown = growth(cluster.router)
    cluster.shards["a"].freeze()
    request = encode("SET", key, bytes(size))
    requests = memoryview(request * (MB // len(request)))
    clients = [cluster.client() for _ in range(50)]
    sent = {client.socket: 0 for client in clients}
    while writable := select.select([], list(sent), [], 0.3)[1]:
        for sock in writable:
            sent[sock] += sock.send(requests[sent[sock] % len(request):])
        assert grown() < 64
    assert cluster.router("INCR", elsewhere) == 1

    for client in clients:
        client.reset()
    cluster.shards["a"].kill()
    wait_until(lambda: grown() < 16, "the memory has returned")


def test_a_declared_size_costs_nothing_until_it_is_sent(network, growth):
    router = network.cluster(1).router
    assert router("SET", "k", "v") == "OK"
    process = psutil.Process(router.pid)
    grown, mapped = growth(router), process.memory_info().vms
    for _ in range(200):
        client = router.client()
        client.write(encode("PING") + b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\nx" % (500 * MB))
        assert client.read() == "PONG"
    assert router("GET", "k") == b"v"
    assert grown() < 8 and process.memory_info().vms - mapped < 500 * MB


def test_memory_returns_after_a_burst_while_its_clients_stay(network, growth, is_sanitized):
    cluster = network.cluster(1, timeout="100s")
    assert cluster.router("SET", "k", bytes(50_000)) == "OK"
    grown = growth(cluster.router)
    clients = [cluster.client() for _ in range(4)]
    for client in clients:
        client.write(encode("GETRANGE", "k", 0, -1) * 800)
    wait_until(lambda: is_sanitized or grown() > 100, "the replies have piled up")
    for client in clients:
        assert all(len(client.read()) == 50_000 for _ in range(800))
    wait_until(lambda: grown() < 16, "the memory has returned")


def test_memory_returns_after_large_values_while_the_router_is_idle(network, growth):
    cluster = network.cluster(1, timeout="100s")
    client = cluster.client()
    grown = growth(cluster.router)
    assert client("SET", "k", bytes(15 * MB)) == "OK"
    assert len(client("GET", "k")) == 15 * MB
    wait_until(lambda: grown() < 8, "the memory has returned")


def test_10_000_idle_clients_cost_under_40_mb(network, growth):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 11_000:
        pytest.skip("needs 11,000 open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    network.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
    router = network.cluster(1, listen=network.address("unix"), timeout="100s").router
    assert router("GET", "k") is None
    grown = growth(router)
    for batch in range(100):
        sockets = [network.enter_context(connect(router.address)) for _ in range(100)]
        for sock in sockets:
            sock.sendall(encode("GET", f"key:{batch}"))
        assert [sock.recv(100) for sock in sockets] == [b"$-1\r\n"] * 100
    assert grown() < 40
