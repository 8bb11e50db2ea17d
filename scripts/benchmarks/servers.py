"""Server processes on loopback, each pinned to a core, and what they cost."""

import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from tempfile import TemporaryDirectory

from .connection import HOST, Connection, Reply
from .options import BenchError

# Writes any configuration into the directory, and gives the command that listens on the port.
Launcher = Callable[[Path, int], list[str]]


class Core(Enum):
    LOAD = 0
    ROUTER = -1
    ANY = None

    def pin(self, command: list[str]) -> list[str]:
        if self.value is None:
            return command
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < 2:
            raise BenchError("two cores are needed: one for the router, one for the shards and the load")
        return ["taskset", "--cpu-list", str(cores[self.value]), *command]


@dataclass(frozen=True)
class Server:
    pid: int
    port: int
    startup_seconds: float

    def thread_nanoseconds(self) -> dict[str, int]:
        files = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return {file.parent.name: int(file.read_text().split()[0]) for file in files}

    def cpu_nanoseconds(self) -> int:
        return sum(self.thread_nanoseconds().values())

    def user_and_kernel_ticks(self) -> tuple[int, int]:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[11]), int(fields[12])

    def reads_and_writes(self) -> int:
        """Calls of read, write and their vector forms."""
        counts = dict(line.split(": ") for line in Path(f"/proc/{self.pid}/io").read_text().splitlines())
        return int(counts["syscr"]) + int(counts["syscw"])

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6

    def call(self, *words: str) -> Reply:
        with Connection(self.port) as connection:
            return connection.call(*words)

    def info(self, field: str) -> str:
        return str(self.call("INFO")).partition(f"\n{field}:")[2].partition("\r")[0]


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"gave up waiting for {what}")
        time.sleep(0.002)


@contextmanager
def held_port() -> Iterator[int]:
    """A port that refuses connections, and that nothing else can take meanwhile."""
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        yield holder.getsockname()[1]


def free_port() -> int:
    with held_port() as port:
        return port


@contextmanager
def serving(name: str, launcher: Launcher, core: Core) -> Iterator[Server]:
    """Runs a server, which answers PING by the time the block begins."""
    with TemporaryDirectory(prefix="treering-bench-") as directory:
        port = free_port()
        command = core.pin(launcher(Path(directory), port))
        log = Path(directory, "output")
        # These variables outrank treering's configuration file.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("TREERING_")}
        began = time.monotonic()
        with log.open("wb") as output:
            process = subprocess.Popen(command, cwd=directory, env=environment, stdout=output, stderr=output)

        def answers() -> bool:
            if process.poll() is not None:
                raise BenchError(f"{name} did not start:\n{log.read_text(errors='replace')}")
            try:
                with Connection(port) as connection:
                    return connection.call("PING") == "PONG"
            except ConnectionError:
                return False

        try:
            wait_until(answers, f"{name} to start")
            yield Server(process.pid, port, time.monotonic() - began)
        finally:
            process.kill()
            process.wait()


def redis(directory: Path, port: int) -> list[str]:
    return ["redis-server", "--bind", HOST, "--port", str(port), "--dir", str(directory), "--save", ""]


@contextmanager
def running_shards(count: int) -> Iterator[list[Server]]:
    with ExitStack() as stack:
        yield [stack.enter_context(serving("redis-server", redis, Core.LOAD)) for _ in range(count)]
