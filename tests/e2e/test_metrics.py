"""/metrics, /healthz, /readyz and SLOWLOG."""
import http.client
import subprocess
import time

import pytest

from harness import Client, encode, hot, wait_until
from harness.changing import ChangingRing
from harness.wait import PATIENCE


def monitored(network, shards=2, slowlog_threshold="10ms", **settings):
    metrics = {"listen": network.address(), "slowlog_threshold": slowlog_threshold}
    return network.cluster(shards, metrics=metrics, **{"timeout": "100s", **settings})


def http_address(cluster):
    return cluster.router.settings["metrics"]["listen"]


def get(cluster, path, method="GET"):
    connection = http.client.HTTPConnection(http_address(cluster), timeout=PATIENCE)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def scrape(cluster):
    """Values by series, without the prefix."""
    status, text = get(cluster, "/metrics")
    assert status == 200
    lines = (line.removeprefix("treering_").rpartition(" ") for line in text.decode().splitlines() if line[0] != "#")
    return {series: float(value) for series, _, value in lines}


def test_promtool_accepts_the_metrics_whatever_a_shard_is_called(network):
    cluster = monitored(network, 1)
    cluster.router.settings["shard"][0]["name"] = 'é"\\{'
    cluster.router.restart()
    cluster.client().pipeline([("SET", "k", "v"), ("INCR", "k"), ("CLIENT", "ID"), (b'no"such\xff',)])
    text = get(cluster, "/metrics")[1]
    result = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, b"")
    assert 'shard_up{shard="é\\"\\\\{"}' in scrape(cluster)


@pytest.mark.threaded
def test_commands_errors_and_clients_are_counted_over_all_threads(network):
    cluster = monitored(network, threads=2, hot={"enabled": False}, limits={"clients": 4})
    clients = [cluster.client() for _ in range(4)]
    assert cluster.client().read().startswith("ERR max number of clients")
    keys = [f"key:{n}" for n in range(30)]
    for client in clients:
        client.pipeline([*(("SET", key, "text") for key in keys), ("INCR", keys[0]), ("MGET", *keys), ("NOSUCH",)])
    clients[0].send("BLPOP", "queue", 0)
    values = wait_until(lambda: (values := scrape(cluster))["blocked_clients"] == 1 and values)

    for command, requests, errors in [("set", 120, 0), ("incr", 4, 4), ("mget", 4, 0), ("other", 4, 4)]:
        label = f'command="{command}"'
        assert values[f"command_requests_total{{{label}}}"] == requests
        assert values[f"command_errors_total{{{label}}}"] == errors
        assert values[f'command_duration_seconds_bucket{{{label},le="+Inf"}}'] == requests
    assert (values["clients"], values["connections_total"], values["refused_connections_total"]) == (4, 4, 1)
    for client in clients:
        client.close()
    wait_until(lambda: (values := scrape(cluster))["clients"] == values["blocked_clients"] == 0)


def test_requests_and_errors_are_counted_by_shard(network):
    cluster = monitored(network, hot={"enabled": False})
    a, b = cluster.key_on("a"), cluster.key_on("b")
    cluster.client().pipeline([("SET", a, "text")] * 7 + [("INCR", a)] * 2 + [("SET", b, 1)] * 3)
    values = scrape(cluster)
    assert [values[f'shard_{what}_total{{shard="{name}"}}'] for what in ("requests", "errors") for name in "ab"] == [
        9, 3, 2, 0]


def test_reads_of_copies_are_counted_as_the_shards_saw_them(network):
    cluster = monitored(network, 4, hot={"lease": hot.LONG_LEASE, "threshold": 2})
    client = cluster.client()
    assert client("SET", "k", "v") == "OK"
    hot.heat(cluster, client, ("GET", "k"), b"v")
    others = hot.others(cluster, "k")
    wait_until(lambda: scrape(cluster)["hot_copies"] == sum(len(hot.copies_on(shard)) for shard in others) > 0)
    before, served = scrape(cluster), hot.calls_on(others)["get"]
    assert client.pipeline([("GET", "k")] * 500) == [b"v"] * 500
    after = scrape(cluster)
    assert after["hot_keys"] == 1
    assert after["hot_copy_reads_total"] - before["hot_copy_reads_total"] == hot.calls_on(others)["get"] - served > 0


def test_a_move_shows_its_progress(network):
    ring = ChangingRing(network, ballast=1200, metrics={"listen": network.address()})
    before = scrape(ring)
    ring.hold("ADD", "d")
    during = scrape(ring)
    assert (before["move_active"], during["move_active"], during["move_paused"]) == (0, 1, 0)
    assert 0 < during["move_moved_keys"] <= len(ring.shards["d"].client().pipeline([("SELECT", 14), ("KEYS", "*")])[1])
    assert 150 < during["move_estimated_keys"] < 600  # a quarter of the keys
    ring.hurry()
    after = scrape(ring)
    assert (after["move_active"], after["ring_epoch"]) == (0, ring.status()["epoch"])
    assert 'shard_up{shard="d"}' in after


def test_the_router_is_ready_while_any_shard_answers_and_healthy_even_if_none_does(network):
    cluster = monitored(network)
    wait_until(lambda: get(cluster, "/readyz") == (200, b"ok\n"))
    cluster.shards["a"].kill()
    wait_until(lambda: [scrape(cluster)[f'shard_up{{shard="{name}"}}'] for name in "ab"] == [0, 1])
    wait_until(lambda: get(cluster, "/readyz")[0] == 200)
    cluster.shards["b"].freeze()
    assert (get(cluster, "/readyz")[0], get(cluster, "/healthz")[0]) == (503, 200)
    cluster.shards["a"].start()
    wait_until(lambda: get(cluster, "/readyz")[0] == 200)


def test_bad_http_is_refused_and_idle_connections_keep_no_check_out(network):
    cluster = monitored(network, 1)

    def exchange(*parts):
        with Client(http_address(cluster)) as client:
            for part in parts:
                client.write(part)
            return client.read_to_end()

    assert [get(cluster, path)[0] for path in ("/", "/healthz?x=1")] == [404, 200]
    assert get(cluster, "/metrics", "POST")[0] == 405
    assert exchange(b"HEAD /metrics HTTP/1.1\r\n\r\n").endswith(b"\r\n\r\n")
    assert exchange(*(bytes([byte]) for byte in b"GET /healthz HTTP/1.0\n\n")).endswith(b"\r\n\r\nok\n")
    for bad in (encode("PING"), b"HELLO 3\r\n", b"\x16\x03\x01\x00", b"GET /" + b"x" * 17_000):
        reply = exchange(bad)
        assert reply.startswith(b"HTTP/1.1 400 ") and reply.endswith(b"bad request\n")
    for _ in range(200):
        network.enter_context(Client(http_address(cluster)))
    assert get(cluster, "/healthz")[0] == 200


def slow_pipeline(cluster, client, commands):
    """The replies to commands, the first of which a frozen shard keeps for 0.3 s."""
    assert client("GET", "k") is None
    assert client("SLOWLOG", "RESET") == "OK"
    cluster.shards["a"].freeze()
    client.write(b"".join(encode(*command) for command in commands))
    wait_until(lambda: b"cmd=" + commands[-1][0].lower().encode() in cluster.router("CLIENT", "LIST"))
    time.sleep(0.3)
    cluster.shards["a"].thaw()
    return [client.read() for _ in commands]


def test_slowlog_has_the_time_that_the_client_waited(network):
    cluster = monitored(network, 1, slowlog_threshold="250ms")
    client = cluster.client()
    assert client("CLIENT", "SETNAME", "patient") == "OK"
    assert slow_pipeline(cluster, client, [("SET", "k", "v" * 1000, "EX", 100)]) == ["OK"]
    assert client("BLPOP", "queue", 0.3) is None

    (_, when, took, words, address, name), = client("SLOWLOG", "GET", -1)
    assert abs(when - time.time()) < PATIENCE and 300_000 <= took < PATIENCE * 1e6
    assert (address.decode(), name) == ("%s:%d" % client.socket.getsockname(), b"patient")
    shown = words[2].count(b"v")
    assert words == [b"SET", b"k", b"v" * shown + b"... (%d more bytes)" % (1000 - shown), b"... (2 more arguments)"]
    values = scrape(cluster)
    assert values['command_duration_seconds_sum{command="set"}'] == pytest.approx(took / 1e6)
    assert values['command_duration_seconds_bucket{command="set",le="0.262144"}'] == 0
    assert client("SLOWLOG", "LEN") == 1
    assert client.pipeline([("SLOWLOG", "GET", 0), ("SLOWLOG", "RESET"), ("SLOWLOG", "LEN")]) == [[], "OK", 0]


@pytest.mark.parametrize("command", [("AUTH", "sesame"), ("ACL", "SETUSER", "u", ">sesame"),
                                     ("CONFIG", "SET", "requirepass", "sesame")], ids=lambda command: command[0])
def test_slowlog_shows_no_password(network, command):
    cluster = monitored(network, 1, slowlog_threshold="250ms")
    client = cluster.client()
    slow_pipeline(cluster, client, [("XREAD", "STREAMS", "s", 0), command])
    entries = [entry[3] for entry in client("SLOWLOG", "GET")]
    assert [command[0].encode(), b"(redacted)"] in entries and "sesame" not in str(entries)
