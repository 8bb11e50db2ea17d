"""What copies of hot keys gain and cost on 16 shards, beside copies off and the peers."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from statistics import median

from .. import quota
from ..balance import COPIES_OFF, SHARDS, Shards, compare_balance, counted_shards
from ..comparison import chosen_routers
from ..load import Data, Load, measure
from ..options import Options
from ..report import Row, Table
from ..routers import WITH_MEMORY, Router, Treering
from ..servers import Server

DEPTHS = (1, 16)
WARM_UP_SECONDS = 0.4
SKEWED = Load(zipf=1.2)
MIXES = {
    "hot-zipf-0.99": ("Zipf 0.99 reads", Load(zipf=0.99)),
    "hot-zipf-1.2": ("Zipf 1.2 reads", SKEWED),
    "hot-one-key": ("reads of one key", Load(Data(keys=1))),
    "hot-memory": ("Zipf 1.2 with 6% writes", replace(SKEWED, writes=0.06)),
    "hot-uniform": ("uniform reads", Load()),
    "hot-writes": ("Zipf 1.2 with 35% writes", replace(SKEWED, writes=0.35)),
}
WORKLOADS = (*MIXES, "hot-shift", "hot-capped", "hot-paced", "hot-trace")
COLUMNS = ["depth", "router", "busiest", "commands_per_request", "commands_over_off", "cpu_us_per_request",
           "cpu_over_off", "requests_per_second", "p99_us"]
CAPPED_COLUMNS = ["depth", "router", "busiest", "shard_rate", "requests_per_second", "throughput_over_off", "p99_us",
                  "p99_over_off"]
PACE = 1000

BALANCED = 1.2
WINDOW_SECONDS = 0.1
# With fewer, chance alone puts a shard over the line.
WINDOW_COMMANDS = 500 * SHARDS
STEADY_WINDOWS = 2
SHIFT_SECONDS = 2


def _at_each_depth(routers: list[Router], shards: Shards, load: Load, rounds: int, seconds: float | None) -> list[Row]:
    return [row for depth in DEPTHS
            for row in compare_balance(routers, shards, replace(load, depth=depth), rounds, seconds, WARM_UP_SECONDS)]


def _seconds_to_balance(router: Server, shards: Shards, load: Load) -> float | None:
    """From the start of the load to the end of the first of several balanced windows in a row."""
    windows: list[tuple[float, bool]] = []
    with ThreadPoolExecutor(1) as pool:
        before = shards.commands()
        began = time.monotonic()
        running = pool.submit(measure, router, load, SHIFT_SECONDS)
        while not running.done():
            time.sleep(WINDOW_SECONDS)
            counts = shards.commands_since(before)
            if sum(counts) < WINDOW_COMMANDS:
                continue
            before = [then + count for then, count in zip(before, counts)]
            windows.append((time.monotonic() - began, max(counts) <= BALANCED * sum(counts) / SHARDS))
        running.result()
    for first in range(len(windows) - STEADY_WINDOWS + 1):
        if all(balanced for _, balanced in windows[first:first + STEADY_WINDOWS]):
            return windows[first][0]
    return None


def _seconds_to_no_copies(shards: Shards) -> float:
    began = time.monotonic()
    shards.wait_for_no_copies()
    return time.monotonic() - began


def shift(shards: Shards, rounds: int) -> Table:
    rows: list[Row] = []
    for depth in DEPTHS:
        load = replace(SKEWED, depth=depth)
        regained, cleared = [], []
        for number in range(rounds):
            with Treering().running(shards.ports) as router:
                measure(router, load, seconds=1)
                regained.append(_seconds_to_balance(router, shards, replace(load, offset=50_000 + 1000 * number)))
                cleared.append(_seconds_to_no_copies(shards))
        typical = median(float("inf") if seconds is None else seconds for seconds in regained)
        balance = f"{typical:.2f}" if typical < float("inf") else f"over {SHIFT_SECONDS}"
        rows.append({"depth": depth, "seconds to balance": balance, "seconds_to_no_copy": median(cleared),
                     "rounds": [{"seconds_to_balance": a, "seconds_to_no_copy": b} for a, b in zip(regained, cleared)]})
    title = (f"Zipf 1.2 reads turn to other keys, then end; balanced is the busiest shard within {BALANCED} of the"
             f" mean, for {STEADY_WINDOWS} windows of at least {WINDOW_SECONDS} s and {WINDOW_COMMANDS:,} commands")
    return Table("hot-shift", title, ["depth", "seconds to balance", "seconds_to_no_copy"], rows)


def capped(routers: list[Router], shards: Shards, options: Options) -> Table:
    try:
        with quota.capped(shards.servers):
            rows = _at_each_depth(routers, shards, SKEWED, options.rounds, 2 * options.seconds)
    except quota.NoQuota as reason:
        return Table("hot-capped", f"not measured: {reason}", [], [])
    return Table("hot-capped", f"Zipf 1.2 reads, {quota.DESCRIPTION}", [*CAPPED_COLUMNS, "shard_cpu"], rows)


def paced(routers: list[Router], shards: Shards, options: Options) -> Table:
    """A CPU quota mostly limits how often a shard wakes, and a busy one runs more commands each time. This cap stands
    for shards whose cost is in the commands."""
    with shards.paced(PACE):
        rows = _at_each_depth(routers, shards, SKEWED, options.rounds, 2 * options.seconds)
    title = f"Zipf 1.2 reads, each shard capped by a relay that passes it {PACE:,} commands a second"
    return Table("hot-paced", title, CAPPED_COLUMNS, rows)


def replay(placers: list[Router], routers: list[Router], options: Options) -> Table:
    if not options.trace:
        return Table("hot-trace", "not measured: it needs --trace FILE", [], [])
    data = Data(keys=None, trace=options.trace)
    with counted_shards(placers, data) as shards:
        rows = _at_each_depth(routers, shards, Load(data), options.rounds, options.seconds)
    return Table("hot-trace", f"{options.trace.name}, repeated, on {SHARDS} shards", COLUMNS, rows)


def run(options: Options) -> Iterator[Table]:
    peers = [router for router in chosen_routers(options) if router != Treering()]
    placers, routers = [Treering(), *peers], [Treering(), COPIES_OFF, *peers]
    if any(options.wants(name) for name in WORKLOADS if name != "hot-trace"):
        with counted_shards(placers, Data()) as shards:
            for name in filter(options.wants, MIXES):
                title, load = MIXES[name]
                compared = [WITH_MEMORY, *routers] if name == "hot-memory" else routers
                rows = _at_each_depth(compared, shards, load, options.rounds, options.seconds)
                yield Table(name, f"{title}, {SHARDS} shards, {load.clients} clients", COLUMNS, rows)
            if options.wants("hot-shift"):
                yield shift(shards, options.rounds)
            if options.wants("hot-capped"):
                yield capped(routers, shards, options)
            if options.wants("hot-paced"):
                yield paced(routers, shards, options)
    if options.wants("hot-trace"):
        yield replay(placers, routers, options)
