"""What atomicity across shards costs: transactions, list moves, waiting on several queues, and ordinary commands."""

import json
import os
import re
import signal
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

from ..comparison import SHARDS, WARM_UP_SECONDS
from ..connection import Connection
from ..load import Data, Load, measure, preload
from ..options import BenchError, Options
from ..report import Row, Table
from ..routers import Treering
from ..servers import Core, Server, running_shards, serving, wait_until

WORKLOADS = ("atomic-multi", "atomic-lmove", "atomic-queues", "atomic-instructions")
CLIENTS = 50
KEYS_PER_SHARD = 3000
LENGTHS = (10, 1_000_000)
MOVES_PER_ROUND = 400
JOBS_PER_ROUND = 100
# A router counts a client as blocked before the shards do.
SETTLING_SECONDS = 0.005
COUNTED_KEYS = 25_600
COUNTED_REQUESTS = (51_200, 256_000)


@dataclass(frozen=True)
class Ring:
    shards: Sequence[Server]
    routers: Sequence[Server]

    def cpu_us(self) -> tuple[float, float]:
        """Of all shards, and of all routers."""
        shards, routers = (sum(each.cpu_nanoseconds() for each in kind) / 1000 for kind in (self.shards, self.routers))
        return shards, routers

    def keys(self, prefix: str, count: int) -> list[list[str]]:
        """That many keys for each shard."""
        found: dict[str, list[str]] = {f"s{index}": [] for index in range(SHARDS)}
        with Connection(self.routers[0].port) as connection:
            while min(map(len, found.values())) < count:
                key = f"{prefix}:{sum(map(len, found.values()))}"
                found[json.loads(str(connection.call("RING", "JSON", "LOCATE", key)))["shard"]].append(key)
        return [keys[:count] for keys in found.values()]


@contextmanager
def _running_ring(cross_shard: str = "atomic", routers: int = 1) -> Iterator[Ring]:
    """Each has shards of its own, since every router of a shard takes part in its transactions."""
    with running_shards(SHARDS) as shards, ExitStack() as stack:
        router, ports = Treering(cross_shard=cross_shard), [shard.port for shard in shards]
        yield Ring(shards, [stack.enter_context(router.running(ports)) for _ in range(routers)])


def _transaction_loads(ring: Ring, directory: str) -> list[Load]:
    """A load for each router. They take every pair of shards in turn, and no two clients write one key at once."""
    keys = ring.keys("key", KEYS_PER_SHARD)
    shard_pairs = [(one, other) for one in range(SHARDS) for other in range(SHARDS) if one != other]
    pairs = [f"{keys[one].pop()}\n{keys[other].pop()}\n"
             for _ in range(KEYS_PER_SHARD // (2 * (SHARDS - 1))) for one, other in shard_pairs]
    loads, count = [], len(ring.routers)
    for index in range(count):
        trace = Path(directory, f"keys-{index}")
        trace.write_text("".join(pairs[index * len(pairs) // count:(index + 1) * len(pairs) // count]))
        loads.append(Load(Data(keys=None, trace=trace), clients=len(range(index, CLIENTS, count)), multi=2))
    return loads


def _transact(ring: Ring, loads: Sequence[Load], seconds: float) -> dict[str, float]:
    before = ring.cpu_us()
    with ThreadPoolExecutor(len(loads)) as pool:
        samples = list(pool.map(lambda router, load: measure(router, load, seconds), ring.routers, loads))
    requests = sum(sample.requests for sample in samples)
    shard_us, router_us = ((now - then) / requests for now, then in zip(ring.cpu_us(), before))
    return {"requests_per_second": sum(sample.requests_per_second for sample in samples), "shard_us": shard_us,
            "cpu_us_per_request": router_us, "p99_us": max(sample.p99_us for sample in samples)}


def _medians(rounds: Sequence[dict[str, float]]) -> Row:
    return {name: median(each[name] for each in rounds) for name in rounds[0]}


def _ratio(name: str, rounds: Sequence[dict[str, float]], others: Sequence[dict[str, float]]) -> float:
    """Round by round, since a shared machine's speed drifts."""
    return median(own[name] / other[name] for own, other in zip(rounds, others))


def _transactions(routers: int, options: Options) -> Iterator[Row]:
    with ExitStack() as stack:
        rings = {mode: stack.enter_context(_running_ring(mode, routers)) for mode in ("split", "atomic")}
        loads = _transaction_loads(rings["split"], stack.enter_context(TemporaryDirectory(prefix="treering-bench-")))
        rounds: dict[str, list[dict[str, float]]] = {mode: [] for mode in rings}
        for _ in range(options.rounds):
            for mode, ring in rings.items():
                _transact(ring, loads, WARM_UP_SECONDS)
                rounds[mode].append(_transact(ring, loads, options.seconds))
    for mode, own in rounds.items():
        yield _medians(own) | {"routers": routers, "cross_shard": mode,
                               "throughput_over_split": _ratio("requests_per_second", own, rounds["split"]),
                               "shard_us_over_split": _ratio("shard_us", own, rounds["split"])}


def _fill(connection: Connection, key: str, length: int) -> None:
    for start in range(0, length, 10_000):
        end = min(start + 10_000, length)
        connection.send("RPUSH", key, *(f"job:{number:07}" for number in range(start, end)))
        connection.expect(end)


def _move_to_and_fro(ring: Ring, connection: Connection, one: str, other: str) -> dict[str, float]:
    before, times = ring.cpu_us(), []
    for source, target in [(one, other), (other, one)] * (MOVES_PER_ROUND // 2):
        began = time.perf_counter()
        connection.send("LMOVE", source, target, "LEFT", "LEFT")
        connection.expect("job:0000000")
        times.append(time.perf_counter() - began)
    shard_us, router_us = ((now - then) / len(times) for now, then in zip(ring.cpu_us(), before))
    return {"median_us": 1e6 * median(times), "shard_us": shard_us, "cpu_us_per_request": router_us}


def _list_moves(options: Options) -> Iterator[Row]:
    with _running_ring() as ring, Connection(ring.routers[0].port) as connection:
        lists = dict(zip(LENGTHS, zip(*ring.keys("list", len(LENGTHS))[:2])))
        for length, pair in lists.items():
            for key in pair:
                _fill(connection, key, length)
        rounds: dict[int, list[dict[str, float]]] = {length: [] for length in lists}
        for _ in range(options.rounds):
            for length, pair in lists.items():
                rounds[length].append(_move_to_and_fro(ring, connection, *pair))
    for length, own in rounds.items():
        yield _medians(own) | {"elements": length, "time_over_short": _ratio("median_us", own, rounds[LENGTHS[0]])}


def _deliver(router: Server, producer: Connection, worker: Connection, queues: Sequence[str], job: int) -> float:
    """The milliseconds from sending a job until the worker, which was waiting, has it."""
    queue = queues[job % len(queues)]
    worker.send("BLPOP", *queues, "0")
    wait_until(lambda: router.info("blocked_clients") == "1", "the worker to block")
    time.sleep(SETTLING_SECONDS)
    began = time.perf_counter()
    producer.send("RPUSH", queue, str(job))
    worker.expect([queue, str(job)])
    elapsed = time.perf_counter() - began
    producer.expect(1)
    return 1000 * elapsed


def _queues(options: Options) -> Iterator[Row]:
    with _running_ring() as ring, ExitStack() as stack:
        [router], keys = ring.routers, ring.keys("queue", 2)
        producer = stack.enter_context(Connection(router.port))
        setups = [[keys[0][1]], [own[0] for own in keys]]
        workers = [stack.enter_context(Connection(router.port)) for _ in setups]
        times: list[list[float]] = [[] for _ in setups]
        for job in range(JOBS_PER_ROUND * options.rounds):
            for queues, worker, own in zip(setups, workers, times):
                own.append(_deliver(router, producer, worker, queues, job))
    for queues, own in zip(setups, times):
        yield {"queues": len(queues), "jobs": len(own), "median_ms": median(own),
               "p99_ms": quantiles(own, n=100, method="inclusive")[-1], "worst_ms": max(own),
               "ms_over_one": median(own) - median(times[0])}


def _count_instructions(program: str, requests: int) -> list[int]:
    """For each thread, from the start of a router until it has answered that many GETs and stopped."""
    with running_shards(SHARDS) as shards, TemporaryDirectory(prefix="treering-bench-") as output:
        def launcher(directory: Path, port: int) -> list[str]:
            return ["valgrind", "--tool=callgrind", "--separate-threads=yes", f"--callgrind-out-file={output}/counts",
                    program, *Treering().command(directory, port, [shard.port for shard in shards])[1:]]

        data = Data(keys=None, trace=Path(output, "keys"))
        Path(output, "keys").write_text("".join(f"key:{number}\n" for number in range(COUNTED_KEYS)))
        with serving(f"{program} under callgrind", launcher, Core.ROUTER) as server:
            preload(server, data)
            measure(server, Load(data, clients=1, depth=256, requests=requests), None)
            # callgrind writes its counts only if the program ends by itself.
            os.kill(server.pid, signal.SIGTERM)
            wait_until(lambda: bool(os.waitid(os.P_PID, server.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)),
                       "the router to stop")
        counts = [int(total) for file in sorted(Path(output).glob("counts-*"))
                  for total in re.findall(r"^summary: (\d+)", file.read_text(errors="replace"), re.MULTILINE)]
    if not counts:
        raise BenchError(f"callgrind wrote no counts for {program}")
    return counts


def _instructions_per_get(program: str) -> float:
    """The difference of two runs leaves out the start and the end. The worker is the thread that differs most."""
    short, long = (_count_instructions(program, requests) for requests in COUNTED_REQUESTS)
    return max(more - fewer for fewer, more in zip(short, long)) / (COUNTED_REQUESTS[1] - COUNTED_REQUESTS[0])


def _instructions(options: Options) -> Iterator[Row]:
    ours = _instructions_per_get(Treering.program)
    yield {"program": "this build", "instructions": ours}
    if options.against:
        theirs = _instructions_per_get(str(options.against))
        yield {"program": str(options.against), "instructions": theirs, "instruction_ratio": ours / theirs}


def run(options: Options) -> Iterator[Table]:
    if options.wants("atomic-multi"):
        yield Table("atomic-multi", f"a MULTI of two SETs on two shards, from {CLIENTS} clients; routers share a core",
                    ["routers", "cross_shard", "requests_per_second", "throughput_over_split", "shard_us",
                     "shard_us_over_split", "cpu_us_per_request", "p99_us"],
                    [row for routers in (1, 3) for row in _transactions(routers, options)])
    if options.wants("atomic-lmove"):
        yield Table("atomic-lmove", "LMOVE between lists on two shards, from one client",
                    ["elements", "median_us", "time_over_short", "shard_us", "cpu_us_per_request"],
                    list(_list_moves(options)))
    if options.wants("atomic-queues"):
        yield Table("atomic-queues", "from an RPUSH until a worker in BLPOP has the job; each queue on its own shard",
                    ["queues", "jobs", "median_ms", "ms_over_one", "p99_ms", "worst_ms"], list(_queues(options)))
    if options.wants("atomic-instructions"):
        yield Table("atomic-instructions", "the worker thread's instructions for a GET at depth 256, by callgrind",
                    ["program", "instructions", "instruction_ratio"], list(_instructions(options)))
