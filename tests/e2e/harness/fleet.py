"""Several routers that share one ring through a real etcd."""
import json
import random

from .changing import ChangingRing
from .cluster import Cluster
from .wait import wait_until

TOPOLOGY = "/treering/default/ring/topology"
DRIVER = "/treering/default/ring/driver"
ROUTERS = "/treering/default/routers/"


def status_of(router):
    return json.loads(router("RING", "JSON", "STATUS"))


class Balancer:
    """Stands in for one router: each new connection goes to any of `routers` that runs."""

    def __init__(self, routers, hops=True):
        self.routers, self.hops = list(routers), hops

    @property
    def address(self):
        return random.choice([router for router in self.routers if router.running]).address


class Fleet(ChangingRing):
    """Shards a, b and c behind `routers`, and an empty d. The first router seeds the ring, and `router` is the one
    that the inherited methods ask.

    Copies of hot keys are off unless asked for, since a client that hops may read a stale one.
    """

    def __init__(self, network, routers=3, ballast=6000, etcd=None, ring=None, fleet=None, **settings):
        self.network = network
        self.etcd = etcd or network.etcd()
        self.settings = {"timeout": "30s", "hot": {"enabled": False}, **settings}
        # Patient enough that a busy machine loses no router.
        self.fleet = self.etcd.fleet(**{"lease": "20s", "fence_after": "15s", **(fleet or {})})
        self.routers = []
        shards = {name: network.redis() for name in "abc"}
        Cluster.__init__(self, self.join(shards=shards, **({"ring": ring} if ring else {})), shards)
        self.shards["d"] = network.redis()
        for _ in range(routers - 1):
            self.join()
        self.load_ballast(ballast)

    def join(self, fleet=None, **settings):
        self.routers.append(self.network.router(**{**self.settings, **settings}, fleet=self.fleet | (fleet or {})))
        return self.routers[-1]

    def join_through_relay(self, fleet=None, **settings):
        """Returns a new router, and the relay that is its only way to etcd."""
        relay = self.network.relay(self.etcd.address)
        return self.join({"etcd": [f"http://{relay.address}"], **(fleet or {})}, **settings), relay

    def stored(self):
        return json.loads(self.etcd.get(TOPOLOGY))

    def driver(self):
        """The router that has the lead, once one that runs has it."""
        def find():
            lead = json.loads(self.etcd.get(DRIVER) or "{}")
            return next((router for router in self.routers
                         if router.running and lead.get("address", "").endswith(f":{router.port}")), None)
        return wait_until(find, "a router has the lead")

    def end_lease(self, key):
        """Spares the test the wait for it."""
        self.etcd.revoke(self.etcd.items(key)[key].lease)

    def agree(self, routers=None):
        """Waits until the routers have the stored ring, and reach all its shards."""
        def has_it(router):
            status = status_of(router)
            return status["epoch"] == self.stored()["epoch"] and all(row["health"] == "up" for row in status["shards"])
        for router in routers or self.routers:
            if router.running:
                wait_until(lambda: has_it(router), f"the router at {router.address} has the stored ring")
