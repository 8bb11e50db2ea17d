"""How fast keys move to a new shard, and what clients notice, beside Redis Cluster."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

from ..cluster import count_moved, rebalance
from ..comparison import SHARDS
from ..connection import HOST
from ..load import Data, Load, measure, preload, run_program, running_load
from ..options import BUILD, Options
from ..report import Row, Table
from ..routers import Treering
from ..servers import Core, running_shards

WORKLOADS = ("move-treering", "move-cluster")
WRITES = 0.1
REBALANCE_FLAGS: list[list[str]] = [[], ["--cluster-pipeline", "1000"]]
COLUMNS = ["mover", "keys", "moved", "seconds", "keys_per_second", "speed_ratio", "p99_before_us", "p99_us", "max_us",
           "requests_per_second", "peak_mb"]


def _add_shard(keys: int, seconds_before: float) -> dict[str, float]:
    load = Load(Data(keys), writes=WRITES)
    with running_shards(SHARDS + 1) as shards:
        *ports, new_port = (shard.port for shard in shards)
        with Treering().running(ports) as loader:
            preload(loader, load.data)
        with Treering(stateful=True).running(ports) as router:
            before = measure(router, load, seconds_before)
            with running_load(router, load) as clients:
                began = time.monotonic()
                run_program([str(BUILD / "treering-admin"), "-p", str(router.port), "add", f"s{SHARDS}",
                             f"{HOST}:{new_port}"], Core.ROUTER)
                seconds = time.monotonic() - began
            peak = router.peak_megabytes()
        moved = count_moved(shards, keys)
    return {"moved": moved, "seconds": seconds, "keys_per_second": moved / seconds, "p99_before_us": before.p99_us,
            "p99_us": clients["p99_us"], "max_us": clients["max_us"], "peak_mb": peak,
            "requests_per_second": clients["requests"] / clients["seconds"]}


def run(options: Options) -> Iterator[Table]:
    keys = options.move_keys
    trials: dict[tuple[str, int], Callable[[], dict[str, float]]] = {}
    if options.wants("move-treering"):
        for count in (keys, keys // 10):
            trials["treering-admin add", count] = partial(_add_shard, count, options.seconds)
    if options.wants("move-cluster"):
        for flags in REBALANCE_FLAGS:
            trials[" ".join(["redis-cli --cluster rebalance", *flags]), keys] = partial(rebalance, SHARDS, keys, flags)

    rounds = [{name: trial() for name, trial in trials.items()} for _ in range(options.rounds)]
    rows: list[Row] = []
    for mover, count in trials:
        own = [each[mover, count] for each in rounds]
        figures = {name: median(each[name] for each in own) for name in own[0]}
        figures |= {name: max(each[name] for each in own) for name in ("max_us", "peak_mb") if name in figures}
        if options.wants("move-treering") and mover.startswith("redis-cli"):
            ours = median(each["treering-admin add", keys]["keys_per_second"] for each in rounds)
            figures["speed_ratio"] = ours / figures["keys_per_second"]
        rows.append({"mover": mover, "keys": count, **figures, "rounds": own})
    yield Table("move", f"from {SHARDS} shards to {SHARDS + 1}, {Data().value_size}-byte values; treering serves"
                        f" {Load().clients} clients with {WRITES:.0%} writes meanwhile, and the cluster is idle",
                COLUMNS, rows)
