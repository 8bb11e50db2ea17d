"""Measures several routers on one load, in alternating rounds."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from statistics import median

from .load import Data, Load, Sample, measure, medians, preload
from .options import BenchError, Options
from .report import Row
from .routers import ROUTERS, Router, Treering
from .servers import running_shards

SHARDS = 4
WARM_UP_SECONDS = 0.05
TRIAL_SECONDS = 0.25
COLUMNS = ["router", "cpu_us_per_request", "kernel_share", "io_calls_per_request", "requests_per_second", "p99_us",
           "peak_mb", "cpu_ratio"]


@contextmanager
def naming(router: Router) -> Iterator[None]:
    try:
        yield
    except BenchError as error:
        raise BenchError(f"{router.describe()}: {error}") from error


@contextmanager
def loaded_shards(routers: Sequence[Router], data: Data) -> Iterator[list[int]]:
    """Shards that hold the data where each of the routers looks for it. The routers that load them are stopped, so
    that loading does not count towards peak memory."""
    with running_shards(SHARDS) as shards:
        ports = [shard.port for shard in shards]
        for router in routers:
            with naming(router), router.running(ports) as server:
                preload(server, data)
        yield ports


def chosen_routers(options: Options) -> list[Router]:
    return [ROUTERS[name] for name in options.routers]


def cheapest_variant(router: Router, shards: Sequence[int], load: Load) -> Router:
    def cost(variant: Router) -> float:
        with naming(variant), variant.running(shards) as server:
            measure(server, load, WARM_UP_SECONDS)
            return measure(server, load, TRIAL_SECONDS).cpu_us_per_request

    variants = router.variants()
    return min(variants, key=cost) if len(variants) > 1 else router


def compare(routers: Sequence[Router], shards: Sequence[int], load: Load, rounds: int,
            seconds: float | None) -> list[Row]:
    samples: dict[Router, list[Sample]] = {router: [] for router in routers}
    with ExitStack() as stack:
        servers = {router: stack.enter_context(router.running(shards)) for router in routers}
        for number in range(rounds):
            first = number % len(routers)
            for router in (*routers[first:], *routers[:first]):
                with naming(router):
                    if number == 0:
                        measure(servers[router], load, WARM_UP_SECONDS)
                    samples[router].append(measure(servers[router], load, seconds, seed=number + 1))

    rows = []
    ours = next((router for router in routers if isinstance(router, Treering)), None)
    for router, own in samples.items():
        row = summary(own) | {"router": router.describe()}
        if ours and router != ours:
            # Round by round, since a shared machine's speed drifts.
            row["cpu_ratio"] = median(a.cpu_us_per_request / b.cpu_us_per_request for a, b in zip(samples[ours], own))
        rows.append(row)
    return rows


def summary(samples: Sequence[Sample]) -> Row:
    peak = max(sample.peak_mb for sample in samples)
    return {**asdict(medians(samples)), "peak_mb": peak, "rounds": [asdict(sample) for sample in samples]}
