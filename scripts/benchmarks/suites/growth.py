"""What ten times the shards, the clients, the value size and the keys in a command do to the router's cost."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

from ..comparison import SHARDS, WARM_UP_SECONDS, summary
from ..load import Data, Load, Sample, measure, medians, preload
from ..options import Options
from ..report import Table
from ..routers import Treering
from ..servers import running_shards


class Step(NamedTuple):
    size: int
    load: Load
    shards: int = SHARDS


# Each workload has a title, the column that its sizes go in, and steps that are each ten times the one before.
WORKLOADS = {
    "more-shards": ("GET, 50 clients, depth 16", "shards", [Step(n, Load(depth=16), n) for n in (4, 40)]),
    "more-clients": ("GET, depth 16", "clients", [Step(n, Load(clients=n, depth=16)) for n in (50, 500, 5000)]),
    "larger-values": ("GET, 8 clients, depth 4", "value_bytes",
                      [Step(n, Load(Data(keys=200, value_size=n), clients=8, depth=4))
                       for n in (100, 1000, 10_000, 100_000, 1_000_000)]),
    "long-mget": ("one MGET at a time", "keys",
                  [Step(n, Load(clients=1, mget=n)) for n in (10, 100, 1000, 10_000, 100_000)]),
}
COLUMNS = ["cpu_us_per_request", "cpu_growth", "kernel_share", "io_calls_per_request", "requests_per_second", "peak_mb"]


def _measure(steps: list[Step], options: Options) -> list[list[Sample]]:
    """Each step has a router of its own, so that peak memory is that step's."""
    samples: list[list[Sample]] = [[] for _ in steps]
    with ExitStack() as stack:
        ports: dict[tuple[int, Data], list[int]] = {}
        routers = []
        for _, load, count in steps:
            if (count, load.data) not in ports:
                ports[count, load.data] = [shard.port for shard in stack.enter_context(running_shards(count))]
                with Treering().running(ports[count, load.data]) as loader:
                    preload(loader, load.data)
            routers.append(stack.enter_context(Treering().running(ports[count, load.data])))
            measure(routers[-1], load, WARM_UP_SECONDS)
        for number in range(options.rounds):
            for step, router, own in zip(steps, routers, samples):
                own.append(measure(router, step.load, options.seconds, seed=number + 1))
    return samples


def run(options: Options) -> Iterator[Table]:
    for name in filter(options.wants, WORKLOADS):
        title, column, steps = WORKLOADS[name]
        samples = _measure(steps, options)
        rows = [summary(own) | {column: step.size} for step, own in zip(steps, samples)]
        costs = [medians(own).cpu_us_per_request for own in samples]
        for row, cost, before in zip(rows[1:], costs[1:], costs):
            row["cpu_growth"] = cost / before
        yield Table(name, title, [column, *COLUMNS], rows)
