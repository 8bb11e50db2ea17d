"""How fast keys move to a new shard, and what clients notice, beside Redis Cluster under the same loads."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from statistics import median

from ..cluster import running_cluster
from ..comparison import SHARDS
from ..connection import HOST
from ..load import Data, Load, measure, preload, run_program, running_load
from ..options import BUILD, BenchError, Options
from ..report import Row, Table
from ..routers import Treering
from ..servers import Core, Server, running_shards

WORKLOADS = ("move-treering", "move-cluster")
WRITES = 0.1
RATE = 10_000
LOADS = {"idle": None, f"{RATE:,}/s": Load(writes=WRITES, rate=RATE), "saturated": Load(writes=WRITES)}
ADD = "treering-admin add"
REBALANCES = ("redis-cli --cluster rebalance", "redis-cli --cluster rebalance --cluster-pipeline 1000")
COLUMNS = ["load", "mover", "keys", "moved", "seconds", "keys_per_second", "speed_ratio", "p99_before_us", "p99_us",
           "max_us", "requests_per_second", "peak_mb"]

Figures = dict[str, float]


@dataclass(frozen=True)
class Trial:
    load: str
    mover: str
    keys: int


def _count_moved(shards: Sequence[Server], keys: int) -> int:
    """The keys on the last shard, which began empty. Raises if the shards have lost or doubled any."""
    sizes = [int(str(shard.call("DBSIZE"))) for shard in shards]
    if sum(sizes) != keys or sizes[-1] == 0:
        raise BenchError(f"after moving some of {keys} keys to the last shard, the shards hold {sizes}")
    return sizes[-1]


def _time(trial: Trial, command: list[str], entry: Server, shards: Sequence[Server], seconds_before: float) -> Figures:
    """Runs the command that moves the keys, while the trial's load goes to `entry`."""
    figures: Figures = {}
    if load := LOADS[trial.load]:
        load = replace(load, data=Data(trial.keys), cluster=trial.mover in REBALANCES or None)
        figures["p99_before_us"] = measure(entry, load, seconds_before).p99_us
    with ExitStack() as stack:
        clients = stack.enter_context(running_load(entry, load)) if load else {}
        began = time.monotonic()
        run_program(command, Core.ROUTER)
        seconds = time.monotonic() - began
    if clients:
        figures |= {"p99_us": clients["p99_us"], "max_us": clients["max_us"],
                    "requests_per_second": clients["requests"] / clients["seconds"]}
    moved = _count_moved(shards, trial.keys)
    return figures | {"moved": moved, "seconds": seconds, "keys_per_second": moved / seconds}


def _add_shard(trial: Trial, seconds_before: float) -> Figures:
    with running_shards(SHARDS + 1) as shards:
        *ports, new_port = (shard.port for shard in shards)
        with Treering().running(ports) as loader:
            preload(loader, Data(trial.keys))
        with Treering(stateful=True).running(ports) as router:
            command = [str(BUILD / "treering-admin"), "-p", str(router.port), "add", f"s{SHARDS}", f"{HOST}:{new_port}"]
            return _time(trial, command, router, shards, seconds_before) | {"peak_mb": router.peak_megabytes()}


def _rebalance(trial: Trial, seconds_before: float) -> Figures:
    with running_cluster(SHARDS, trial.keys) as nodes:
        command = [*trial.mover.split(), f"{HOST}:{nodes[0].port}", "--cluster-use-empty-masters"]
        return _time(trial, command, nodes[0], nodes, seconds_before)


def run(options: Options) -> Iterator[Table]:
    movers = [ADD] if options.wants("move-treering") else []
    movers += REBALANCES if options.wants("move-cluster") else []
    trials = [Trial(load, mover, options.move_keys) for load in LOADS for mover in movers]
    if ADD in movers:
        # Shows whether the router's memory depends on the number of keys.
        trials.append(Trial("saturated", ADD, options.move_keys // 10))

    rounds = [{trial: (_add_shard if trial.mover == ADD else _rebalance)(trial, options.seconds) for trial in trials}
              for _ in range(options.rounds)]
    rows: list[Row] = []
    for trial in trials:
        own = [each[trial] for each in rounds]
        figures = {name: median(each[name] for each in own) for name in own[0]}
        figures |= {name: max(each[name] for each in own) for name in ("max_us", "peak_mb") if name in figures}
        if ADD in movers and trial.mover != ADD:
            ours = median(each[replace(trial, mover=ADD)]["keys_per_second"] for each in rounds)
            figures["speed_ratio"] = ours / figures["keys_per_second"]
        rows.append({"load": trial.load, "mover": trial.mover, "keys": trial.keys, **figures, "rounds": own})
    yield Table("move", f"from {SHARDS} shards to {SHARDS + 1}, {Data().value_size}-byte values; a load is"
                        f" {Load().clients} clients with {WRITES:.0%} writes", COLUMNS, rows)
