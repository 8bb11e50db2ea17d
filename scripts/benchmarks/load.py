"""Runs treering-load against a server, and measures the server meanwhile."""

import json
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from statistics import median

from .options import BUILD, BenchError
from .servers import Core, Server, wait_until


@dataclass(frozen=True)
class Data:
    """The keys and values that a load needs in place. The fields are options of treering-load."""

    keys: int | None = 100_000
    value_size: int = 64
    trace: Path | None = None


@dataclass(frozen=True)
class Load:
    """The fields other than `data` are options of treering-load."""

    data: Data = Data()
    clients: int = 50
    depth: int = 1
    writes: float | None = None
    mget: int | None = None
    multi: int | None = None
    requests: int | None = None
    zipf: float | None = None
    offset: int | None = None
    rate: int | None = None
    cluster: bool | None = None


@dataclass(frozen=True)
class Sample:
    requests: float
    cpu_us_per_request: float
    requests_per_second: float
    p50_us: float
    p99_us: float
    max_us: float
    peak_mb: float
    kernel_share: float
    io_calls_per_request: float


def medians(samples: Sequence[Sample]) -> Sample:
    return Sample(*(median(column) for column in zip(*map(astuple, samples))))


def run_program(command: list[str], core: Core) -> str:
    done = subprocess.run(core.pin(command), capture_output=True, text=True, errors="replace")
    if done.returncode != 0:
        raise BenchError(done.stderr.strip() or f"{command[0]} ended with status {done.returncode}")
    return done.stdout


def _command(server: Server, load: Load, *more: str) -> list[str]:
    fields = asdict(load)
    fields |= fields.pop("data")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in fields.items() if value is not None]
    return [str(BUILD / "treering-load"), f"--port={server.port}", *flags, *more]


def _generate(server: Server, load: Load, *more: str) -> dict[str, float]:
    result: dict[str, float] = json.loads(run_program(_command(server, load, *more), Core.LOAD))
    return result


@contextmanager
def running_load(server: Server, load: Load) -> Iterator[dict[str, float]]:
    """Keeps the load on a server throughout the block. Afterwards, the dictionary holds treering-load's result."""
    result: dict[str, float] = {}
    with subprocess.Popen(Core.LOAD.pin(_command(server, load, "--until-input-ends")), text=True, errors="replace",
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        wait_until(lambda: process.poll() is not None or int(server.info("connected_clients")) > load.clients,
                   "the load")
        yield result
        output, errors = process.communicate()
    if process.returncode != 0:
        raise BenchError(errors.strip() or f"treering-load ended with status {process.returncode}")
    result.update(json.loads(output))


def preload(server: Server, data: Data) -> None:
    _generate(server, Load(data, clients=8, depth=32), "--preload")


def measure(server: Server, load: Load, seconds: float | None, seed: int = 0) -> Sample:
    """With no `seconds`, the load's `requests`, or one pass over its trace. Raises unless every reply is right."""
    before, ticks, calls = server.cpu_nanoseconds(), server.user_and_kernel_ticks(), server.reads_and_writes()
    result = _generate(server, load, f"--seed={seed}", *([f"--seconds={seconds}"] if seconds else []))
    cpu_us = (server.cpu_nanoseconds() - before) / 1000
    user, kernel = (now - then for now, then in zip(server.user_and_kernel_ticks(), ticks))
    requests = result["requests"]
    return Sample(requests, cpu_us / requests, requests / result["seconds"], result["p50_us"], result["p99_us"],
                  result["max_us"], server.peak_megabytes(), kernel / max(user + kernel, 1),
                  (server.reads_and_writes() - calls) / requests)
