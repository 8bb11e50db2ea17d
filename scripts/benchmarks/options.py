"""What the user asked for, and where the programs are."""

from dataclasses import dataclass
from pathlib import Path

BUILD = Path(__file__).resolve().parents[2] / "build"


class BenchError(Exception):
    """A benchmark cannot give a true figure. The message says why."""


@dataclass(frozen=True)
class Options:
    rounds: int
    seconds: float
    routers: list[str]
    workloads: list[str]
    tune_peers: bool
    trace: Path | None
    move_keys: int
    against: Path | None

    def wants(self, workload: str) -> bool:
        return workload in self.workloads
