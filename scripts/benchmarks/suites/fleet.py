"""What sharing a ring through etcd costs: the barrier of a change, an idle router, and stale copies of hot keys."""

import json
import random
import selectors
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from ..comparison import SHARDS
from ..connection import HOST, Connection
from ..options import BenchError, Options
from ..report import Row, Table
from ..routers import WITH_MEMORY, Treering
from ..servers import Core, Server, free_port, running_shards, serving, wait_until

WORKLOADS = ("fleet-barrier", "fleet-idle", "fleet-stale")
SIZES = (3, 20)
KEYS = [f"key:{number}" for number in range(1000)]
NEWCOMER = f"s{SHARDS}"
# A client meets the barrier up to this long after it went up.
PROBE_PAUSE = 0.005
WINDOW = 0.5
# Four periods of the slowest chore: a count of the routers, on the first renewal after 5 s.
IDLE_SECONDS = 21
WRITES_PER_ROUND = 8
# Twice the time for which hot.memory may keep a reply that no shard tracks.
SETTLED = 0.05


@dataclass(frozen=True)
class Etcd:
    port: int

    def page(self, path: str) -> str:
        with closing(HTTPConnection(HOST, self.port, timeout=30)) as connection:
            connection.request("GET", path)
            return connection.getresponse().read().decode()

    def requests(self) -> float:
        """By etcd's own count. Its gateway makes one gRPC call for each request."""
        lines = self.page("/metrics").splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith("grpc_server_started_total"))


@contextmanager
def _running_etcd() -> Iterator[Etcd]:
    with TemporaryDirectory(prefix="treering-bench-") as directory:
        etcd, log = Etcd(free_port()), Path(directory, "output")
        url, peer = f"http://{HOST}:{etcd.port}", f"http://{HOST}:{free_port()}"
        command = ["etcd", "--data-dir", f"{directory}/data", "--listen-client-urls", url, "--advertise-client-urls",
                   url, "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster",
                   f"default={peer}"]
        with log.open("wb") as output:
            process = subprocess.Popen(Core.LOAD.pin(command), stdout=output, stderr=output)

        def is_healthy() -> bool:
            if process.poll() is not None:
                raise BenchError(f"etcd did not start:\n{log.read_text(errors='replace')}")
            try:
                return '"true"' in etcd.page("/health")
            except ConnectionError:
                return False

        try:
            wait_until(is_healthy, "etcd to start")
            yield etcd
        finally:
            process.kill()
            process.wait()


def _ring(router: Server, *words: str) -> Any:
    return json.loads(str(router.call("RING", "JSON", *words)))


@dataclass(frozen=True)
class Fleet:
    etcd: Etcd
    shards: Sequence[Server]
    spare: Server
    routers: Sequence[Server]

    def changes(self) -> list[tuple[str, ...]]:
        """Both move the same keys, and the second undoes the first."""
        return [("ADD", NEWCOMER, f"{HOST}:{self.spare.port}"), ("REMOVE", NEWCOMER)]

    def is_stable(self, asked: Server) -> bool:
        return bool(_ring(asked, "STATUS")["state"] == "stable")

    def change(self, words: Sequence[str]) -> None:
        _ring(self.routers[0], *words)
        wait_until(lambda: all(map(self.is_stable, self.routers)), "the change to end")


@contextmanager
def _running_fleet(size: int, router: Treering = Treering()) -> Iterator[Fleet]:
    with ExitStack() as stack:
        etcd = stack.enter_context(_running_etcd())
        *shards, spare = stack.enter_context(running_shards(SHARDS + 1))

        def launch(directory: Path, port: int) -> list[str]:
            command = router.command(directory, port, [shard.port for shard in shards])
            return [*command, "--fleet-etcd", f"http://{HOST}:{etcd.port}"]

        routers = [stack.enter_context(serving(router.name, launch, Core.ROUTER)) for _ in range(size)]
        yield Fleet(etcd, shards, spare, routers)


def _load(fleet: Fleet) -> list[str]:
    """Writes the keys, through every router, and returns those that the changes move."""
    add, remove = fleet.changes()
    fleet.routers[0].call("MSET", *(word for key in KEYS for word in (key, key)))
    fleet.change(add)
    moving = [key for key in KEYS if fleet.spare.call("EXISTS", key)]
    fleet.change(remove)
    for router in fleet.routers:
        if router.call("MGET", *KEYS) != KEYS:
            raise BenchError("keys were lost in a change of the ring")
    return moving


class Probe:
    """A client of one router, which reads keys in turn and notes how long each reply took."""

    def __init__(self, connection: socket.socket, keys: Sequence[str]) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection, self._keys = connection, keys
        self.waits: list[float] = []
        self._sent_at, self._due = 0.0, b""

    @property
    def is_waiting(self) -> bool:
        return bool(self._due)

    def ask(self) -> None:
        key = self._keys[len(self.waits) % len(self._keys)]
        self._sent_at, self._due = time.monotonic(), f"${len(key)}\r\n{key}\r\n".encode()
        self.connection.sendall(b"*2\r\n$3\r\nGET\r\n" + self._due)

    def receive(self) -> None:
        data = self.connection.recv(4096)
        if not data or not self._due.startswith(data):
            raise BenchError(f"wrong reply: got {data!r} in place of {self._due!r}")
        self._due = self._due[len(data):]
        if not self._due:
            self.waits.append(time.monotonic() - self._sent_at)


def _probe_window(probes: Sequence[Probe]) -> None:
    """Has each probe ask once in every pause, unless it is waiting. Returns when all have their replies."""
    with selectors.DefaultSelector() as selector:
        for probe in probes:
            selector.register(probe.connection, selectors.EVENT_READ, probe)
        end = time.monotonic() + WINDOW
        while time.monotonic() < end or any(probe.is_waiting for probe in probes):
            tick = time.monotonic() + PROBE_PAUSE
            for probe in probes:
                if tick < end and not probe.is_waiting:
                    probe.ask()
            while (left := tick - time.monotonic()) > 0:
                for ready, _ in selector.select(left):
                    ready.data.receive()


def _watch(fleet: Fleet, keys: Sequence[str], asked: Server, change: Sequence[str]) -> list[list[float]]:
    """Each router's reply times, from before a change, if any, until after its end."""
    with ExitStack() as stack:
        probes = [Probe(stack.enter_context(socket.create_connection((HOST, router.port))), keys)
                  for router in fleet.routers]
        operator = stack.enter_context(Connection(asked.port))
        if change:
            operator.send("RING", "JSON", *change)
        _probe_window(probes)
        if change:
            operator.read()
            deadline = time.monotonic() + 30
            while not fleet.is_stable(asked):
                if time.monotonic() > deadline:
                    raise BenchError("gave up waiting for the change to end")
                _probe_window(probes)
            if fleet.spare.call("DBSIZE") != (len(keys) if change[0] == "ADD" else 0):
                raise BenchError("the change did not move the keys that were read")
    return [probe.waits for probe in probes]


def _barrier(fleet: Fleet, keys: Sequence[str], rounds: int) -> Iterator[Row]:
    waits: dict[str, list[list[float]]] = {"none": [], "add": [], "remove": []}
    for number in range(rounds):
        asked = fleet.routers[number % len(fleet.routers)]
        for change in fleet.changes():
            waits["none"] += _watch(fleet, keys, asked, ())
            waits[change[0].lower()] += _watch(fleet, keys, asked, change)
    for name, series in waits.items():
        longest = [1000 * max(each) for each in series]
        yield {"routers": len(fleet.routers), "change": name, "median_ms": median(longest), "worst_ms": max(longest),
               "usual_ms": 1000 * median(wait for each in series for wait in each), "longest_ms": longest}


def _idle(fleet: Fleet) -> Row:
    size = len(fleet.routers)
    before, began = fleet.etcd.requests(), time.monotonic()
    time.sleep(IDLE_SECONDS)
    rate = (fleet.etcd.requests() - before) / (time.monotonic() - began)
    connections = sum(str(shard.call("CLIENT", "LIST")).count(" name=treering:") for shard in fleet.shards)
    return {"routers": size, "etcd_rate": rate / size, "connections": connections / len(fleet.shards) / size}


def _heat(router: Server, reader: Connection, key: str, value: str, in_memory: bool) -> None:
    def is_kept() -> bool:
        for _ in range(64):
            reader.send("GET", key)
        for _ in range(64):
            reader.expect(value)
        rows = [row for row in _ring(router, "HOT", "1024") if row["key"] == key]
        return any(row["in_memory"] if in_memory else len(row["copies"]) >= SHARDS // 2 for row in rows)

    wait_until(is_kept, f"{key} to become hot")


def _stale_for(writer: Connection, reader: Connection, key: str, old: str, new: str) -> tuple[float, bool]:
    """The seconds from a write's reply to the reply from which on all are new, and whether any was old."""
    # The write must not always come at one age of the copies.
    write_at = time.monotonic() + random.uniform(0, SETTLED / 2)
    while time.monotonic() < write_at:
        reader.call("GET", key)
    writer.call("SET", key, new)
    written_at = time.monotonic()
    fresh_at, was_stale = None, False
    while fresh_at is None or time.monotonic() < fresh_at + SETTLED:
        reply = reader.call("GET", key)
        if reply == new:
            fresh_at = fresh_at or time.monotonic()
        elif reply == old and time.monotonic() < written_at + 30:
            fresh_at, was_stale = None, True
        else:
            raise BenchError(f"wrong reply: got {reply!r} in place of {new!r}")
    return fresh_at - written_at, was_stale


def _staleness(router: Treering, writes: int) -> Iterator[Row]:
    with _running_fleet(SIZES[0], router) as fleet, ExitStack() as stack:
        writer, reader = (stack.enter_context(Connection(each.port)) for each in fleet.routers[:2])
        trials: dict[str, list[tuple[float, bool]]] = {"lone": [], "second": []}
        for key in KEYS[:writes]:
            writer.call("SET", key, "0")
            _heat(fleet.routers[1], reader, key, "0", router.memory is not None)
            trials["lone"].append(_stale_for(writer, reader, key, "0", "1"))
            _heat(fleet.routers[1], reader, key, "1", router.memory is not None)
            # hot.memory stops tracking a key that has just changed, so no report follows the next write.
            writer.call("SET", key, "2")
            wait_until(lambda: reader.call("GET", key) == "2", "a write to be seen")
            trials["second"].append(_stale_for(writer, reader, key, "2", "3"))
    for name, results in trials.items():
        times = [1000 * seconds for seconds, _ in results]
        yield {"router": router.describe(), "write": name, "writes": len(results), "median_ms": median(times),
               "worst_ms": max(times), "stale_writes": sum(was_stale for _, was_stale in results)}


def run(options: Options) -> Iterator[Table]:
    barrier: list[Row] = []
    idle: list[Row] = []
    for size in SIZES if options.wants("fleet-barrier") or options.wants("fleet-idle") else ():
        with _running_fleet(size) as fleet:
            moving = _load(fleet)
            idle += [_idle(fleet)] if options.wants("fleet-idle") else []
            barrier += _barrier(fleet, moving, options.rounds) if options.wants("fleet-barrier") else []
    if barrier:
        yield Table("fleet-barrier", "the longest wait for a GET of a moving key, on each router in each change",
                    ["routers", "change", "median_ms", "worst_ms", "usual_ms"], barrier)
    if idle:
        yield Table("fleet-idle", "for each idle router", ["routers", "etcd_rate", "connections"], idle)
    if options.wants("fleet-stale"):
        writes = WRITES_PER_ROUND * options.rounds
        yield Table("fleet-stale", "from a write to a hot key until another router gives only the new value",
                    ["router", "write", "writes", "stale_writes", "median_ms", "worst_ms"],
                    [row for router in (Treering(), WITH_MEMORY) for row in _staleness(router, writes)])
