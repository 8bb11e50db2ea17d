"""Once the router has warmed up, forwarding a request allocates nothing, and a shard that leaves leaves nothing."""
import itertools
import struct
import subprocess
from pathlib import Path

import pytest

from harness import Error, encode, wait_until
from harness.changes import Changing

# Longer than a std::string holds without allocating, and too many for any to be hot.
KEYS = [f"a-key-with-a-long-name:{n}" for n in range(2000)]
REQUESTS = len(KEYS)
# A queue or a pool still grows when it reaches a new depth, which depends on how the shards' replies interleave.
FEW = REQUESTS // 100


@pytest.fixture(scope="module")
def counter(tmp_path_factory, is_sanitized):
    if is_sanitized:
        pytest.skip("a sanitizer has an allocator of its own")
    library = tmp_path_factory.mktemp("counter") / "counter.so"
    source = Path(__file__).with_name("count_allocations.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return library


class Counts:
    """Of the router that gets `env`."""

    def __init__(self, network, counter):
        self._file = network.directory() / "allocations"
        self._file.write_bytes(bytes(24))
        self.env = {"LD_PRELOAD": str(counter), "ALLOCATIONS_FILE": str(self._file)}

    def allocations(self):
        return struct.unpack("qqq", self._file.read_bytes())[0]

    def bytes_held(self):
        return struct.unpack("qqq", self._file.read_bytes())[1]

    def most_bytes_held(self):
        return struct.unpack("qqq", self._file.read_bytes())[2]


@pytest.fixture
def allocations_for(network, counter):
    """A function that runs commands to warm the router up, and then counts its allocations as they run again."""
    counts = Counts(network, counter)
    # The slow log allocates its entries, and on a busy machine any request can be slow.
    cluster = network.cluster(4, threads=1, timeout="100s", metrics={"slowlog_threshold": "100s"}, env=counts.env)
    client = cluster.client()

    def run(commands, depth):
        for start in range(0, len(commands), depth):
            assert not any(isinstance(reply, Error) for reply in client.pipeline(commands[start:start + depth]))
        return counts.allocations()

    def count(commands, depth):
        # Spare buffers are freed every 10 seconds, which may fall in one of the two runs.
        warm, second, third = (run(commands, depth) for _ in range(3))
        return min(second - warm, third - second)
    return count


@pytest.mark.parametrize("depth, value_bytes", [(1, 64), (16, 64), (4, 16 << 10)])
def test_set_and_get_allocate_nothing(allocations_for, depth, value_bytes):
    assert allocations_for([("SET", key, bytes(value_bytes)) for key in KEYS], depth) < FEW
    assert allocations_for([("GET", key) for key in KEYS], depth) < FEW


def test_commands_that_are_split_allocate_nothing(allocations_for):
    groups = [KEYS[n % 200::200] for n in range(REQUESTS)]
    assert allocations_for([("MSET", *itertools.chain(*zip(keys, keys))) for keys in groups], 4) < FEW
    assert allocations_for([("MGET", *keys) for keys in groups], 4) < FEW


def test_values_of_megabytes_reuse_their_buffers(allocations_for):
    # Large spare buffers are freed every second, so a few requests do allocate.
    commands = [("SET", "large", bytes(2 << 20)), ("GET", "large")] * 100
    assert allocations_for(commands, 1) < len(commands)


@pytest.mark.parametrize("ahead", [[], [("GET", "small")]], ids=["alone", "behind another"])
def test_a_large_reply_is_never_in_memory_twice(network, counter, ahead):
    counts = Counts(network, counter)
    cluster = network.cluster(1, threads=1, timeout="100s", env=counts.env)
    client, value = cluster.client(), bytes(30 << 20)
    assert cluster.shards["a"]("SET", "large", value) == "OK" and client("SET", "small", 1) == "OK"
    before = counts.most_bytes_held()
    assert len(client.pipeline([*ahead, ("GET", "large")])[-1]) == len(value)
    assert len(value) * 0.9 < counts.most_bytes_held() - before < len(value) * 1.8


def test_the_buffers_of_a_burst_are_freed(network, counter):
    counts = Counts(network, counter)
    cluster = network.cluster(1, threads=1, timeout="100s", env=counts.env)
    clients, value = [cluster.client() for _ in range(40)], bytes(100_000)
    assert [client("SET", "key", "") for client in clients] == ["OK"] * len(clients)
    before, command = counts.bytes_held(), encode("SET", "key", value)
    for client in clients:
        client.write(command[:-1])
    wait_until(lambda: counts.bytes_held() > before + len(clients) * len(value), "each request has a buffer")
    for client in clients:
        client.write(command[-1:])
        assert client.read() == "OK"
    wait_until(lambda: counts.bytes_held() < before + 5 * len(value), "they are freed")


def test_the_count_sees_commands_that_do_allocate(allocations_for):
    assert allocations_for([("CLIENT", "INFO")] * REQUESTS, 16) >= REQUESTS


def test_the_connections_of_a_shard_that_has_left_are_freed(network, counter):
    counts = Counts(network, counter)
    ring = Changing(network, 1, keys=10, threads=1, metrics={"slowlog_threshold": "100s"}, env=counts.env)
    address, client = ring.spare("b").address, ring.client()

    def come_and_go(times):
        for _ in range(times):
            ring.change("ADD", "b", address)
            assert client.pipeline(step for db in range(15) for step in [("SELECT", db), ("DBSIZE",)])[1] == 10
            ring.change("REMOVE", "b")
    come_and_go(5)
    before = counts.bytes_held()
    come_and_go(40)
    wait_until(lambda: counts.bytes_held() - before < 40 * 250, "nothing is left of each")
