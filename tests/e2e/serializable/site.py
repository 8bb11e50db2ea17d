"""The servers of a run, which serve one seed after another."""
import contextlib
import json
from collections import Counter

import psutil

from harness import Error, wait_until
from harness.changing import BALLAST_DB
from harness.fleet import status_of
from harness.watched import metrics

from .switchboard import Switchboard

ROUTERS = 3
HOME = "abc"
# The rings that a fleet changes to, and from which it comes back.
AWAY = ("abcd", "ab")
# Keys that keep a move open while the clients run.
BALLAST = [f"ballast:{n}" for n in range(160)]
SETTINGS = {"threads": 2, "timeout": "2s", "hot": {"threshold": 1}}


class Site:
    """Three routers with two threads each, which reach their shards through a switchboard.

    They are lone routers with the same settings, or a fleet.
    """

    def __init__(self, network, is_fleet, home=HOME, **settings):
        self.is_fleet, self.home = is_fleet, home
        self.rings = (home, *AWAY) if is_fleet else (home,)
        self.shards = {name: network.redis() for name in sorted(set().union(*self.rings))}
        self.switchboard = network.enter_context(contextlib.closing(Switchboard()))
        self.addresses = {name: self.switchboard.relay(shard.address) for name, shard in self.shards.items()}
        settings = SETTINGS | {"shard": [{"name": name, "address": self.addresses[name]} for name in home]} | settings
        if is_fleet:
            settings["fleet"] = network.etcd().fleet(lease="2s", fence_after="500ms")
        self.routers = [network.router(**settings, metrics={"listen": network.address()},
                                       **({"state_dir": str(network.directory())} if is_fleet else {}))
                        for _ in range(ROUTERS)]
        # Routers with no shards behind them, which say where a ring would put a key.
        self._atlases = [network.router(shard=[{"name": name, "address": network.address()} for name in ring]).client()
                         for ring in self.rings]
        self._trials = Counter()
        self._counted = Counter()
        self.last_answer = None  # to a request for a ring change
        if is_fleet:
            with self.routers[0].client() as client:
                fill = [("SELECT", BALLAST_DB), *(("SET", key, key) for key in BALLAST)]
                wait_until(lambda: client.pipeline(fill) == ["OK"] * len(fill), "the ballast is in")

    def fresh_prefix(self, seed):
        """No key serves two trials, so a write with an unknown outcome cannot reach a later one."""
        self._trials[seed] += 1
        return f"s{seed}" + "'" * (self._trials[seed] - 1)

    def owners(self, key):
        """The key's shard in each ring. In a ring of one shard every write is atomic, so all keys count as apart."""
        if len(self.home) == 1:
            return [key]
        return [json.loads(atlas("RING", "JSON", "LOCATE", key))["shard"] for atlas in self._atlases]

    def router_at(self, peer):
        """The router whose socket has this host and port, if it is still open."""
        return next((router for router in self.routers
                     if any(entry.laddr == peer for entry in psutil.Process(router.pid).connections("tcp4"))), None)

    def new_recoveries(self, routers):
        """How far the routers' metrics of recoveries have risen since they were last asked."""
        risen = Counter()
        for router in routers:
            for name, _, value in (line.rpartition(" ") for line in metrics(router)):
                if name.startswith("treering_") and "recover" in name:
                    risen[name] += int(float(value)) - self._counted[router.pid, name]
                    self._counted[router.pid, name] = int(float(value))
        return risen

    def steer(self, router, ring, rate):
        """Starts the change to a ring, or aborts one that leads elsewhere. Returns whether the fleet is on its way."""
        status = status_of(router)
        heading = "".join(sorted(row["name"] for row in status["shards"] if row["weight"] > 0))
        if heading == ring:
            return True
        if status["state"] != "stable":
            words = ["ABORT"]
        else:
            [name] = set(heading) ^ set(ring)
            words = [*(("ADD", name, self.addresses[name]) if name in ring else ("REMOVE", name)), "RATE", rate]
        self.last_answer = router("RING", *words)
        return not isinstance(self.last_answer, Error)

    def has_settled(self, routers, ring):
        return all(status["state"] == "stable" and "".join(sorted(row["name"] for row in status["shards"])) == ring
                   for status in map(status_of, routers))
