"""The ring's balance, and what many shards cost."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from ..load import run_program
from ..options import BUILD, Options
from ..report import Row, Table
from ..routers import Treering
from ..servers import Core, held_port

WORKLOADS = ("lookup", "startup")


def _startup(shard_count: int, rounds: int) -> Row:
    seconds, megabytes = [], []
    with ExitStack() as stack:
        # The router connects on first use, so no Redis is needed behind these ports.
        ports = [stack.enter_context(held_port()) for _ in range(shard_count)]
        for _ in range(rounds):
            with Treering().running(ports) as server:
                seconds.append(server.startup_seconds)
                megabytes.append(server.peak_megabytes())
    return {"shards": shard_count, "ms": median(seconds) * 1000, "peak_mb": max(megabytes)}


def run(options: Options) -> Iterator[Table]:
    if options.wants("lookup"):
        lines = run_program([str(BUILD / "treering-ring-bench")], Core.ROUTER).splitlines()
        yield Table("lookup", "the ring alone; times with equal weights, shares with weights 1 to 4",
                    ["shards", "lookup_ns", "build_ms", "fullest_share"], [json.loads(line) for line in lines])
    if options.wants("startup"):
        rows = [_startup(count, options.rounds) for count in (4, 1000)]
        yield Table("startup", "from exec to the first PONG", ["shards", "ms", "peak_mb"], rows)
