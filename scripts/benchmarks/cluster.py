"""A real Redis Cluster on loopback, and how fast redis-cli moves its keys to a new node."""

import time
from binascii import crc_hqx
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .connection import HOST, Connection
from .load import Data, preload, run_program
from .options import BenchError
from .servers import Core, Server, free_port, redis, running_shards, serving, wait_until

SLOTS = 16384
BATCH = 5000


def _node(directory: Path, port: int) -> list[str]:
    return [*redis(directory, port), "--cluster-enabled", "yes", "--cluster-port", str(free_port())]


def _form(nodes: Sequence[Server]) -> None:
    """The last node gets no slot."""
    owners = len(nodes) - 1
    bus_port = nodes[0].call("CONFIG", "GET", "cluster-port")
    assert isinstance(bus_port, list)
    for index, node in enumerate(nodes):
        node.call("CLUSTER", "SET-CONFIG-EPOCH", str(index + 1))
        if index < owners:
            node.call("CLUSTER", "ADDSLOTSRANGE", str(index * SLOTS // owners), str((index + 1) * SLOTS // owners - 1))
        if index > 0:
            node.call("CLUSTER", "MEET", HOST, str(nodes[0].port), str(bus_port[1]))

    def agrees(node: Server) -> bool:
        members = str(node.call("CLUSTER", "NODES"))
        return ("cluster_state:ok" in str(node.call("CLUSTER", "INFO")) and "handshake" not in members
                and members.count(" connected") == len(nodes))

    wait_until(lambda: all(map(agrees, nodes)), "the cluster to form")


def _fill(owners: Sequence[Server], keys: int) -> None:
    """treering-load does not follow redirections, so it loads one Redis, which hands each key to its node."""
    names: list[list[str]] = [[] for _ in owners]
    for number in range(keys):
        name = f"key:{number}"
        slot = crc_hqx(name.encode(), 0) % SLOTS
        names[((slot + 1) * len(owners) - 1) // SLOTS].append(name)
    with running_shards(1) as [source], Connection(source.port) as connection:
        preload(source, Data(keys))
        for node, own in zip(owners, names):
            for first in range(0, len(own), BATCH):
                connection.send("MIGRATE", HOST, str(node.port), "", "0", "30000", "KEYS", *own[first:first + BATCH])
                connection.expect("OK")


def count_moved(servers: Sequence[Server], keys: int) -> int:
    """The keys on the last server, which began empty. Raises if the servers have lost or doubled any."""
    sizes = [int(str(server.call("DBSIZE"))) for server in servers]
    if sum(sizes) != keys or sizes[-1] == 0:
        raise BenchError(f"after moving some of {keys} keys to the last shard, the shards hold {sizes}")
    return sizes[-1]


def rebalance(owners: int, keys: int, flags: Sequence[str]) -> dict[str, float]:
    with ExitStack() as stack:
        nodes = [stack.enter_context(serving("redis-server", _node, Core.LOAD)) for _ in range(owners + 1)]
        _form(nodes)
        _fill(nodes[:-1], keys)
        began = time.monotonic()
        run_program(["redis-cli", "--cluster", "rebalance", f"{HOST}:{nodes[0].port}", "--cluster-use-empty-masters",
                     *flags], Core.ROUTER)
        seconds = time.monotonic() - began
        moved = count_moved(nodes, keys)
    return {"moved": moved, "seconds": seconds, "keys_per_second": moved / seconds}
