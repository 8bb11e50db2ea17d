"""How evenly a router spreads a load, by the shards' own count of the commands that they ran."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from statistics import median

from . import pacer
from .comparison import naming
from .connection import Connection
from .load import Data, Load, measure, preload
from .report import Row
from .routers import Router, Treering
from .servers import Core, Launcher, Server, running_shards, serving, wait_until

SHARDS = 16
RESERVED_DB = 15
COPIES_OFF = Treering(copies=False)


class Shards:
    """Running shards, and a connection to each for reading its counters."""

    def __init__(self, servers: Sequence[Server], connections: Sequence[Connection]) -> None:
        self.servers = servers
        self.ports = [server.port for server in servers]
        self._connections = connections
        self._own_commands = 0

    def commands(self) -> list[int]:
        """Every command that each shard has run, fills and checks included, less those that this class sent."""
        own = self._own_commands
        return [int(text.partition("total_commands_processed:")[2].split()[0]) - own for text in self._info("stats")]

    def commands_since(self, before: Sequence[int]) -> list[int]:
        return [now - then for now, then in zip(self.commands(), before)]

    def hold_copies(self) -> bool:
        """Of the keys in the reserved database, only copies expire."""
        lines = (line for text in self._info("keyspace") for line in text.split())
        return any(line.startswith(f"db{RESERVED_DB}:") and ",expires=0," not in line for line in lines)

    def wait_for_no_copies(self) -> None:
        wait_until(lambda: not self.hold_copies(), "the copies to go")

    @contextmanager
    def paced(self, rate: int) -> Iterator[None]:
        """Meanwhile `ports` are those of relays, each of which passes its shard this many commands a second."""
        def launcher(shard: int) -> Launcher:
            return lambda _, port: [sys.executable, "-I", pacer.__file__, str(port), str(shard), str(rate)]

        direct = self.ports
        with ExitStack() as stack:
            self.ports = [stack.enter_context(serving("pacer", launcher(port), Core.LOAD)).port for port in direct]
            try:
                yield
            finally:
                self.ports = direct

    def _info(self, section: str) -> list[str]:
        self._own_commands += 1
        for connection in self._connections:
            connection.send("INFO", section)
        return [str(connection.read()) for connection in self._connections]


@contextmanager
def counted_shards(routers: Sequence[Router], data: Data) -> Iterator[Shards]:
    with running_shards(SHARDS) as servers, ExitStack() as stack:
        shards = Shards(servers, [stack.enter_context(Connection(server.port)) for server in servers])
        for router in routers:
            with naming(router), router.running(shards.ports) as server:
                preload(server, data)
        yield shards


def _round(router: Router, shards: Shards, load: Load, seconds: float | None, warm_up: float,
           seed: int) -> tuple[dict[str, float], list[float]]:
    # A router of its own for each round, so that no other's commands are counted.
    with naming(router), router.running(shards.ports) as server:
        measure(server, load, warm_up)
        before = shards.commands()
        cpu_before = [shard.cpu_nanoseconds() for shard in shards.servers]
        sample = measure(server, load, seconds, seed)
        most_cpu = max(shard.cpu_nanoseconds() - then for shard, then in zip(shards.servers, cpu_before)) / 1e9
        shares = [count * SHARDS / sample.requests for count in shards.commands_since(before)]
    return asdict(sample) | {"busiest": max(shares), "commands_per_request": sum(shares) / SHARDS,
                             "shard_rate": max(shares) / SHARDS * sample.requests_per_second,
                             "shard_cpu": most_cpu * sample.requests_per_second / sample.requests}, shares


def compare_balance(routers: Sequence[Router], shards: Shards, load: Load, rounds: int, seconds: float | None,
                    warm_up: float) -> list[Row]:
    """A row for each router, which COPIES_OFF is among. A shard's load is its commands over an even share of the
    clients' requests."""
    figures: dict[Router, list[dict[str, float]]] = {router: [] for router in routers}
    loads: dict[Router, list[list[float]]] = {router: [] for router in routers}
    for number in range(rounds):
        first = number % len(routers)
        for router in (*routers[first:], *routers[:first]):
            own, shares = _round(router, shards, load, seconds, warm_up, seed=number + 1)
            figures[router].append(own)
            loads[router].append(shares)

    typical = {router: {name: median(each[name] for each in own) for name in own[0]} for router, own in figures.items()}
    ratios = {"commands_over_off": "commands_per_request", "cpu_over_off": "cpu_us_per_request",
              "throughput_over_off": "requests_per_second", "p99_over_off": "p99_us"}
    return [{"router": router.describe(), "depth": load.depth, **typical[router],
             **{ratio: typical[router][name] / typical[COPIES_OFF][name] for ratio, name in ratios.items()},
             "load_per_shard": [median(column) for column in zip(*loads[router])], "rounds": figures[router]}
            for router in routers]
