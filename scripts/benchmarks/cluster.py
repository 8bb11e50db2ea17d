"""A real Redis Cluster on loopback."""

from binascii import crc_hqx
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .connection import HOST
from .load import Data, preload
from .servers import Core, Server, free_port, redis, serving, wait_until

SLOTS = 16384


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
    """Each node is loaded with a list of its own keys, since the cluster mode of treering-load has no pipeline."""
    names: list[list[str]] = [[] for _ in owners]
    for number in range(keys):
        name = f"key:{number}"
        slot = crc_hqx(name.encode(), 0) % SLOTS
        names[((slot + 1) * len(owners) - 1) // SLOTS].append(name)
    with TemporaryDirectory(prefix="treering-bench-") as directory:
        for node, own in zip(owners, names):
            listing = Path(directory, "keys")
            listing.write_text("\n".join(own))
            preload(node, Data(keys=None, trace=listing))


@contextmanager
def running_cluster(owners: int, keys: int) -> Iterator[list[Server]]:
    """The owners share the keys, and one more node, the last, is empty."""
    with ExitStack() as stack:
        nodes = [stack.enter_context(serving("redis-server", _node, Core.LOAD)) for _ in range(owners + 1)]
        _form(nodes)
        _fill(nodes[:-1], keys)
        yield nodes
