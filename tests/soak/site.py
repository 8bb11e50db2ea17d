"""The servers of a run, and the checks of what they hold."""
import contextlib
import http.client
import shutil
from datetime import datetime, timezone

import psutil
from harness import Client, Cluster, wait_until
from harness.address import host_and_port
from harness.changing import BALLAST_DB, ChangingRing
from harness.redis_server import is_control

from .timeline import Timeline

SHARDS = 4
HOT_LEASE = 1
# A router waits up to a third of a second before it tries a shard again, on each of its connections.
AFTERMATH = 1
# Redis writes to the file before it replies, and a killed process loses nothing that it has written, synced or not.
DURABLE = ("--appendonly", "yes", "--appendfsync", "no", "--auto-aof-rewrite-min-size", "8mb")


class Site(ChangingRing):
    """SHARDS shards in the ring and two spare ones. Every other router has hot.memory, from the first on."""

    def __init__(self, network, routers):
        self.faults, self.changes = Timeline(AFTERMATH), Timeline()
        self._events = []
        self._metrics = network.address()
        shards = {f"s{number}": network.redis(*DURABLE) for number in range(SHARDS + 2)}
        self.members = list(shards)[:SHARDS]
        self.etcd = network.etcd() if routers > 1 else None
        self.routers = []
        for number in range(routers):
            settings = {"threads": 2, "state_dir": str(network.directory()),
                        "hot": {"lease": f"{HOT_LEASE}s", "memory": 0 if number % 2 else "8mb"}}
            settings |= {"fleet": self.etcd.fleet()} if self.etcd else {}
            settings |= {"metrics": {"listen": self._metrics}} if number == 0 else {}
            self.routers.append(network.router({name: shards[name] for name in self.members}, **settings))
        Cluster.__init__(self, self.routers[0], shards)
        self.load_ballast(3000)

    def client(self):
        """Not kept until the router ends, as the harness's clients are."""
        return Client(self.router.address)

    def check_keys(self):
        """Needs a stable ring and no fault."""
        self.check_placement()
        with self.client() as client:
            values = client.pipeline([("SELECT", BALLAST_DB), ("MGET", *self.ballast)])[1]
        assert isinstance(values, list), values
        wrong = {key: value for key, value in zip(self.ballast, values, strict=True) if value != key.encode()}
        assert not wrong, f"keys that no client writes have changed: {wrong}"

    def check_spares(self):
        """A router keeps its connections to a shard for a second after that has left the ring."""
        for name in self.shards.keys() - self.members:
            wait_until(lambda: not any(entry["name"] for entry in self.shards[name].connections()),
                       f"no router is connected to {name}, which is out of the ring")

    def check_deserted(self):
        """Once all clients have left, nothing of theirs may remain in a router or on a shard."""
        for number, router in enumerate(self.routers):
            wait_until(lambda: not self.descriptors(router)["clients"], f"router{number} has let go of its clients")
        for name, shard in self.shards.items():
            # Blocked, subscribed, or in a transaction.
            wait_until(lambda: not any(set(entry["flags"]) & set("bPx") and not is_control(entry)
                                       for entry in shard.connections()),
                       f"no connection to {name} waits for a client that has left")

    def descriptors(self, router):
        """How many a router has, by use. The others include sockets to shards that are dead or out of the ring."""
        process = psutil.Process(router.pid)
        total = process.num_fds()
        sockets = [entry for entry in process.connections("tcp") if entry.raddr]
        # Sockets come and go during that slow listing. This errs only towards too many others.
        total = max(total, process.num_fds())
        ports = {self.shards[name].port for name in self.members}
        clients = sum(entry.laddr.port == router.port for entry in sockets)
        shards = sum(entry.raddr.port in ports and entry.status == psutil.CONN_ESTABLISHED for entry in sockets)
        return {"clients": clients, "shard connections": shards, "other descriptors": total - clients - shards}

    def metric(self, name):
        """Of the first router."""
        with contextlib.closing(http.client.HTTPConnection(*host_and_port(self._metrics), timeout=30)) as connection:
            connection.request("GET", "/metrics")
            lines = connection.getresponse().read().decode().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"treering_{name} "))

    def note(self, event):
        self._events.append(f"{datetime.now(timezone.utc).isoformat(timespec='milliseconds')} {event}\n")

    def save_logs(self, directory):
        (directory / "events").write_text("".join(self._events))
        servers = self.shards | {f"router{number}": router for number, router in enumerate(self.routers)}
        for name, server in (servers | ({"etcd": self.etcd} if self.etcd else {})).items():
            shutil.copy(server.directory / "log", directory / f"{name}.log")
