import functools
import re
import subprocess
from typing import NamedTuple

from .address import host_and_port
from .client import Client
from .process import Server
from .resp import Error


class Release(NamedTuple):
    product: str  # "redis" or "valkey"
    version: tuple  # the product's own, as (9, 1)

    @property
    def redis_version(self):
        """The release of Redis that it is compatible with."""
        return (7, 2) if self.product == "valkey" else self.version


@functools.cache
def release_of(program):
    banner = subprocess.run([program, "--version"], capture_output=True, text=True, check=True).stdout
    version = tuple(map(int, re.search(r"v=(\d+)\.(\d+)", banner).groups()))
    return Release("redis" if banner.startswith("Redis") else "valkey", version)


# Of the redis-server on PATH, which may be a link to valkey-server.
RELEASE = release_of("redis-server")
IS_VALKEY = RELEASE.product == "valkey"
REDIS_VERSION = RELEASE.redis_version
HAS_7_0 = REDIS_VERSION >= (7, 0)

ROSTER = b"__treering__:roster"


def is_control(connection):
    """Whether an entry of CLIENT LIST is where a router hears of locks. Its clients subscribe in database 0."""
    return connection["name"].startswith("treering:") and "P" in connection["flags"] and connection["db"] != "0"


class Redis(Server):
    """A real redis-server that saves nothing by itself, so a restart empties it unless it was told to SAVE."""

    def __init__(self, directory, address, args=(), program="redis-server"):
        if address.startswith("unix:"):
            where = ["--port", 0, "--unixsocket", address.removeprefix("unix:")]
        else:
            host, self.port = host_and_port(address)
            where = ["--bind", host, "--port", self.port]
        super().__init__([program, *where, "--save", "", *args], directory, address)

    def info(self, section="default"):
        lines = self("INFO", section).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def blocked_clients(self):
        return int(self.info("clients")["blocked_clients"])

    def calls(self, command):
        """How often the server has run a command, such as "get" or "client|kill". Redis 6.2 lumps subcommands."""
        if release_of(self.command[0]).redis_version < (7, 0):
            command = command.partition("|")[0]
        stats = self.info("commandstats").get(f"cmdstat_{command.lower()}", "calls=0")
        return int(stats.split(",")[0].removeprefix("calls="))

    def connections(self):
        """CLIENT LIST as dicts, without the connection that asks."""
        with Client(self.address) as client:
            own, text = client.pipeline([("CLIENT", "ID"), ("CLIENT", "LIST")])
        listed = [dict(field.split("=", 1) for field in line.split()) for line in text.decode().splitlines()]
        return [entry for entry in listed if int(entry["id"]) != own and entry["cmd"] != "client|list"]

    def subscribers(self):
        """The connections that have subscriptions, other than the routers' control connections."""
        return [entry for entry in self.connections() if "P" in entry["flags"] and not is_control(entry)]

    def configure(self, settings):
        for name, value in settings.items():
            assert self("CONFIG", "SET", name, value) == "OK"

    def keys(self):
        return set(self("KEYS", "*"))

    def _ready(self):
        try:
            reply = self("PING")
        except OSError:
            return False
        return not (isinstance(reply, Error) and reply.startswith("LOADING"))
