"""The smallest and the largest keys, values and pipelines."""
import random

import pytest

from harness import encode

KEYS = {"empty": b"", "binary": bytes(range(256)), "resp": b"\r\n*1\r\n$4\r\nPING\r\n", "empty tag": b"{}",
        "100 KB": random.Random(1).randbytes(100_000)}


@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
def test_any_bytes_make_a_key(cluster, client, key):
    assert client("SET", key, key) == "OK"
    assert cluster.holders(key) == [cluster.owner(key)]
    assert client("GET", key) == key
    assert client("MGET", *"abcd", key) == [None, None, None, None, key]
    assert client("DEL", *"abcd", key) == 1


def test_an_empty_value_is_not_a_missing_one(client):
    commands = [("SET", "k", ""), ("GET", "k"), ("MGET", *"abck")]
    assert client.pipeline(commands) == ["OK", b"", [None, None, None, b""]]


@pytest.mark.parametrize("protocol", [2, 3])
def test_large_and_small_replies_keep_their_bytes_and_order(cluster, protocol):
    """The sizes lie around those at which the router reads and passes on a reply differently."""
    chance = random.Random(protocol)
    sizes = [0, 100, *(kib * 1024 + more for kib in (32, 128, 160, 224, 352, 1024, 3000) for more in (-12, 0, 5))]
    values = {f"key:{size}": chance.randbytes(size) for size in sizes}
    client = cluster.client(protocol=protocol)
    client.pipeline([("RPUSH", "list", *values.values()), *(("SET", *pair) for pair in values.items())])
    cases = [(("GET", key), value) for key, value in values.items()]
    cases += [(("MGET", *values), list(values.values())), (("LRANGE", "list", 0, -1), list(values.values()))]
    for depth in (1, 3, len(cases)):
        chance.shuffle(cases)
        for start in range(0, len(cases), depth):
            commands, expected = zip(*cases[start:start + depth])
            intact = client.pipeline(commands) == list(expected)
            assert intact, commands
    client.write(encode("CLIENT", "REPLY", "SKIP") + encode("GET", f"key:{sizes[-1]}"))
    assert client("PING") == "PONG"


def test_a_100_mb_value_passes_both_ways_intact(network):
    cluster = network.cluster(2, timeout="60s")
    client = cluster.client()
    big, small = cluster.key_on("a"), cluster.key_on("b")
    value = random.Random(1).randbytes(1_000_003) * 105
    # Comparing outside the assertion keeps pytest from making a diff of 100 MB.
    intact = client.pipeline([("SET", big, value), ("GET", big), ("PING",)]) == ["OK", value, "PONG"]
    assert intact
    intact = client.pipeline([("MSET", small, "v", big, value[1:]), ("MGET", big, small)]) == ["OK", [value[1:], b"v"]]
    assert intact


def test_a_million_commands_can_be_sent_before_any_reply_is_read(client):
    keys, rounds = range(1000), 1000
    client.pipeline(("SET", key, key * rounds) for key in keys)
    one_round = b"".join(encode("INCR", key) for key in keys)

    for _ in range(rounds):
        client.write(one_round)

    for done in range(1, rounds + 1):
        expected = b"".join(b":%d\r\n" % (key * rounds + done) for key in keys)
        assert client.exactly(len(expected)) == expected
    assert client("PING") == "PONG"
