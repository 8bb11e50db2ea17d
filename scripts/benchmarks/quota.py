"""Caps the speed of servers with the kernel's CPU quota, in a control group for each."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .servers import Server

# The kernel's least quota, which keeps the pauses as short as they can be.
QUOTA_US = 1000
PERIOD_US = 100_000
DESCRIPTION = (f"each shard capped by a cgroup CPU quota of {QUOTA_US / 1000:g} ms in every {PERIOD_US / 1000:g} ms"
               f" ({QUOTA_US / PERIOD_US:.1%} of a core)")


class NoQuota(Exception):
    """This user cannot set a CPU quota on this machine."""


def _cap(stack: ExitStack, pid: int) -> None:
    entries = (line.split(":", 2) for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines())
    groups = {controller: path.lstrip("/") for _, names, path in entries for controller in names.split(",")}
    if "cpu" in groups:
        parent = home = Path("/sys/fs/cgroup/cpu", groups["cpu"])
        settings = {"cpu.cfs_period_us": str(PERIOD_US), "cpu.cfs_quota_us": str(QUOTA_US)}
    else:
        # In version 2, only the root can have both processes and children with quotas.
        parent = Path("/sys/fs/cgroup")
        home = parent / groups[""]
        settings = {"cpu.max": f"{QUOTA_US} {PERIOD_US}"}
    group = parent / f"treering-bench-{os.getpid()}-{pid}"
    group.mkdir()
    stack.callback(group.rmdir)
    for name, value in settings.items():
        (group / name).write_text(value)
    (group / "cgroup.procs").write_text(str(pid))
    stack.callback(_release, group, home)


def _release(group: Path, home: Path) -> None:
    for pid in (group / "cgroup.procs").read_text().split():
        (home / "cgroup.procs").write_text(pid)


@contextmanager
def capped(servers: Sequence[Server]) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            for server in servers:
                _cap(stack, server.pid)
        except OSError as error:
            raise NoQuota(f"a cgroup CPU quota needs root and a writable /sys/fs/cgroup ({error})") from error
        yield
