"""Whether two workers share a load evenly, and whether they wait for each other."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import NamedTemporaryFile

from ..comparison import WARM_UP_SECONDS, loaded_shards, summary
from ..load import Data, Load, Sample, measure, medians
from ..options import BenchError, Options
from ..report import Row, Table
from ..routers import Treering
from ..servers import Core, serving

WORKLOADS = {
    "threads-get": ("GET, depth 16", Load(depth=16)),
    # Writes to hot keys are where the workers touch the same memory most.
    "threads-hot": ("Zipf 1.2 with 35% writes, depth 16", Load(depth=16, zipf=1.2, writes=0.35)),
}
# Threads, and a factor on the clients. The last has as many clients on each thread as the first.
SETUPS = [(1, 1), (2, 1), (2, 2)]
COLUMNS = ["threads", "clients", "cpu_us_per_request", "cpu_over_one", "io_calls_per_request", "busiest_thread",
           "requests_per_second", "futex_calls", "traced_requests"]


def _count_futex_calls(router: Treering, shards: Sequence[int], load: Load, seconds: float) -> Row:
    """A round of its own, since tracing costs time. A thread that finds a lock taken makes such a call."""
    with NamedTemporaryFile("r") as trace:
        def launcher(directory: Path, port: int) -> list[str]:
            return ["strace", "--daemonize", "--follow-forks", "--seccomp-bpf", "--trace=futex",
                    f"--output={trace.name}", *router.command(directory, port, shards)]

        with serving("treering under strace", launcher, Core.ANY) as server:
            measure(server, load, WARM_UP_SECONDS)
            if "futex(" not in trace.read():
                raise BenchError("strace did not see the futex calls that the router makes as it starts")
            requests = measure(server, load, seconds).requests
            return {"futex_calls": trace.read().count("futex("), "traced_requests": requests}


def _compare(shards: Sequence[int], base: Load, options: Options) -> list[Row]:
    setups = [(Treering(threads=threads), replace(base, clients=base.clients * times)) for threads, times in SETUPS]
    samples: list[list[Sample]] = [[] for _ in setups]
    shares: list[list[float]] = [[] for _ in setups]
    with ExitStack() as stack:
        servers = [stack.enter_context(router.running(shards, Core.ANY)) for router, _ in setups]
        for number in range(options.rounds):
            for (_, load), server, own, share in zip(setups, servers, samples, shares):
                measure(server, load, WARM_UP_SECONDS)
                before = server.thread_nanoseconds()
                own.append(measure(server, load, options.seconds, seed=number + 1))
                spent = [now - before.get(thread, 0) for thread, now in server.thread_nanoseconds().items()]
                share.append(max(spent) / sum(spent))
    return [summary(own) | _count_futex_calls(router, shards, load, options.seconds)
            | {"threads": router.threads, "clients": load.clients, "busiest_thread": median(share),
               "cpu_over_one": medians(own).cpu_us_per_request / medians(samples[0]).cpu_us_per_request}
            for (router, load), own, share in zip(setups, samples, shares)]


def run(options: Options) -> Iterator[Table]:
    with loaded_shards([Treering()], Data()) as shards:
        for name in filter(options.wants, WORKLOADS):
            title, load = WORKLOADS[name]
            yield Table(name, f"{title}; the router may use every core", COLUMNS, _compare(shards, load, options))
