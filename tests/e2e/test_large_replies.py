"""A reply counts towards its client's memory while it arrives, and is dropped if that client is closed."""
import contextlib

import pytest

from harness import encode, wait_until
from test_memory import MB, peak, slow  # noqa: F401
from test_metrics import monitored

VALUE = b"v" * MB
SCRIPT = "local all = {} for i = 1, 200 do all[i] = redis.call('GET', KEYS[1]) end return all"


@pytest.mark.parametrize("commands", [
    pytest.param([("MGET", *["k"] * 200)], id="mget"),
    pytest.param([("MGET", *["k"] * 200, *range(20))], id="split"),
    pytest.param([("MULTI",), *[("GET", "k")] * 200, ("EXEC",)], id="transaction"),
    pytest.param([("EVAL", SCRIPT, 1, "k")], id="script"),
    pytest.param([("GET", "{k}huge")], id="one string"),
])
def test_one_huge_reply_costs_only_its_own_client(network, peak, commands):  # noqa: F811
    cluster = monitored(network, 2, limits={"memory": "32mb"}, hot={"enabled": False})
    greedy, uploader, other = cluster.client(), cluster.client(), cluster.client()
    owner = cluster.shards[cluster.owner("k")]
    assert (owner("SET", "k", VALUE), owner("SETRANGE", "{k}huge", 200 * MB, "x")) == ("OK", 200 * MB + 1)
    upload, grown = encode("SET", "upload", bytes(2 * MB)), peak(cluster.router)
    uploader.write(upload[:-1])

    greedy.write(b"".join(encode(*command) for command in commands))
    assert len(greedy.read_to_end()) < MB

    assert other.pipeline([("GET", "k"), ("EVAL", "return 7", 1, "k"), ("STRLEN", "k")]) == [VALUE, 7, MB]
    uploader.write(upload[-1:])
    assert uploader.read() == "OK"
    assert grown() < 64
    assert "out of step" not in cluster.router.log()


def test_clients_that_stall_near_the_end_of_a_reply_are_closed_before_one_that_reads(network):
    cluster = monitored(network, 1, limits={"memory": "128mb"}, hot={"enabled": False})
    assert cluster.shards["a"]("SETRANGE", "k", 15 * MB - 1, "x") == 15 * MB
    assert cluster.shards["a"]("SETRANGE", "small", 7 * MB - 1, "x") == 7 * MB
    reader = cluster.client()
    for _ in range(12):
        staller = slow(cluster.client())
        staller.send("GET", "k")
        with contextlib.suppress(ConnectionError):
            staller.exactly(9 * MB)
        assert len(reader("GET", "small")) == 7 * MB
    wait_until(lambda: "limits.memory" in cluster.router.log())
    cluster.router.close_clients()


def test_the_slow_log_keeps_only_the_start_of_a_clients_name(network):
    client = monitored(network, 1, slowlog_threshold="1ms").client()
    assert client.pipeline([("CLIENT", "SETNAME", "n" * MB), ("EVAL", "for i = 1, 3e6 do end", 0)]) == ["OK", None]
    assert {entry[5] for entry in client("SLOWLOG", "GET")} == {b"n" * 256}
