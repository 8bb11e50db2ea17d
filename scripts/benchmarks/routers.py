"""How to run treering and each of its peers over the same shards."""

import json
import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from .connection import HOST
from .options import BUILD
from .servers import Core, Server, free_port, serving


class Router(ABC):
    """A router with its settings. Each start places the keys on the shards in the same way."""

    name: ClassVar[str]
    program: ClassVar[str]

    @abstractmethod
    def command(self, directory: Path, port: int, shards: Sequence[int]) -> list[str]:
        """Writes the configuration into the directory."""

    def variants(self) -> Sequence["Router"]:
        """The settings among which the best depends on the workload."""
        return [self]

    def describe(self) -> str:
        return self.name

    def running(self, shards: Sequence[int], core: Core = Core.ROUTER) -> AbstractContextManager[Server]:
        return serving(self.name, lambda directory, port: self.command(directory, port, shards), core)

    def installed(self) -> bool:
        return shutil.which(self.program) is not None


@dataclass(frozen=True)
class Treering(Router):
    name = "treering"
    program = str(BUILD / "treering")
    copies: bool = True
    memory: str | None = None
    stateful: bool = False
    threads: int = 1
    cross_shard: str | None = None

    def command(self, directory: Path, port: int, shards: Sequence[int]) -> list[str]:
        file = directory / "treering.toml"
        tables = (f'[[shard]]\nname = "s{index}"\naddress = "{HOST}:{shard}"\n' for index, shard in enumerate(shards))
        lines = [f'listen = "{HOST}:{port}"', f"threads = {self.threads}"]
        lines += [f"state_dir = {json.dumps(str(directory))}"] if self.stateful else []
        lines += [f'cross_shard = "{self.cross_shard}"'] if self.cross_shard else []
        lines += ["[hot]", f"enabled = {json.dumps(self.copies)}"]
        lines += [f'memory = "{self.memory}"'] if self.memory else []
        file.write_text("\n".join([*lines, *tables]))
        return [self.program, "--config", str(file)]

    def describe(self) -> str:
        return self.name + ("" if self.copies else ", copies off") + (", hot.memory" if self.memory else "")


@dataclass(frozen=True)
class Twemproxy(Router):
    name = "twemproxy"
    program = "nutcracker"
    buffer: int = 16384

    def command(self, directory: Path, port: int, shards: Sequence[int]) -> list[str]:
        # murmur spreads numbered keys evenly, which the default hash does not.
        pool = {"listen": f"{HOST}:{port}", "redis": True, "preconnect": True, "hash": "murmur",
                "distribution": "ketama"}
        lines = ["bench:", *(f"  {key}: {json.dumps(value)}" for key, value in pool.items()), "  servers:"]
        lines += [f"    - {HOST}:{shard}:1 s{index}" for index, shard in enumerate(shards)]
        file = directory / "twemproxy.yml"
        file.write_text("\n".join(lines) + "\n")
        return [self.program, f"--conf-file={file}", f"--mbuf-size={self.buffer}", f"--output={directory}/output",
                f"--pid-file={directory}/pid", f"--stats-addr={HOST}", f"--stats-port={free_port()}"]

    def variants(self) -> Sequence[Router]:
        return [Twemproxy(buffer) for buffer in (512, 4096, 16384, 65536)]

    def describe(self) -> str:
        return f"{self.name}, {self.buffer} B buffers"


@dataclass(frozen=True)
class Predixy(Router):
    name = "predixy"
    program = "predixy"
    buffer: int = 4096

    def command(self, directory: Path, port: int, shards: Sequence[int]) -> list[str]:
        groups = [f"Group s{index} {{\n+ {HOST}:{shard}\n}}" for index, shard in enumerate(shards)]
        pool = ["RefreshMethod fixed", "Distribution modula", "Hash crc16", *groups]
        lines = [f"Bind {HOST}:{port}", f"BufSize {self.buffer}", "StandaloneServerPool {", *pool, "}"]
        file = directory / "predixy.conf"
        file.write_text("\n".join(lines) + "\n")
        return [self.program, str(file)]

    def variants(self) -> Sequence[Router]:
        return [Predixy(buffer) for buffer in (4096, 16384, 65536)]

    def describe(self) -> str:
        return f"{self.name}, {self.buffer} B buffers"


WITH_MEMORY = Treering(memory="64mb")
ROUTERS: dict[str, Router] = {router.name: router for router in (Treering(), Twemproxy(), Predixy())}
