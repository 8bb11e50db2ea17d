"""A ring that can be changed, with keys whose values are known."""
import json

from .cluster import Cluster
from .resp import Error
from .wait import wait_until

RESERVED_DB = 15
MARK = "treering:mark"


def in_db(server, db, *command):
    with server.client() as client:
        assert client("SELECT", db) == "OK"
        return client(*command)


class Changing(Cluster):
    """Shards a, b and so on, behind a router with a state_dir. Each of `keys` has its own name as its value."""

    def __init__(self, network, shards=2, keys=400, **settings):
        self.network = network
        self.state_file = network.directory() / "topology.json"
        cluster = network.cluster(shards, **{"timeout": "20s", "state_dir": str(self.state_file.parent), **settings})
        super().__init__(cluster.router, cluster.shards)
        self.keys = [b"key:%d" % n for n in range(keys)]
        self.fill(self.keys)

    def fill(self, keys):
        assert self.client().pipeline(("SET", key, key) for key in keys) == ["OK"] * len(keys)

    def spare(self, name, *args):
        """Starts a server that is not in the ring yet."""
        self.shards[name] = self.network.redis(*args)
        return self.shards[name]

    def ask(self, *words):
        reply = self.router("RING", "JSON", *words)
        assert not isinstance(reply, Error), reply
        return json.loads(reply)

    def status(self):
        return self.ask("STATUS")

    def ended(self):
        return wait_until(lambda: (ring := self.status())["state"] == "stable" and ring, "it has ended")["last_change"]

    def change(self, *words):
        self.ask(*words)
        return self.ended()

    def crawl(self, *words):
        """Starts a change whose sweep takes a key a second, so that the test decides when the other keys move."""
        self.ask(*words, "RATE", 1)
        wait_until(lambda: self.status().get("move", {}).get("moved"), "a key has moved")

    def hurry(self):
        """Ends a crawl, by asking for every key."""
        wait_until(lambda: isinstance(self.router("EXISTS", *self.keys), int) and self.status()["state"] == "stable")
        return self.ended()

    def last_to_leave(self, source, count):
        """Keys that are due to leave a shard, and that the sweep comes to last."""
        keys = self.shards[source]("SCAN", 0, "COUNT", 100000)[1]
        places = self.client().pipeline(("RING", "JSON", "LOCATE", key) for key in keys)
        return [key for key, place in zip(keys, places) if json.loads(place)["shard"] != source][-count:]

    def paused(self, *words):
        """Waits until the move is paused for a reason that has these words."""
        def reason():
            return self.status()["move"]["paused"] or ""
        wait_until(lambda: all(word in why for why in [reason()] for word in words), f"it is paused for {words}")

    def placement(self):
        return {name: shard.keys() for name, shard in self.shards.items() if shard.running}

    def check_keys(self):
        """Every key has its value, and is on one shard only."""
        wait_until(lambda: isinstance(self.router("MGET", *self.keys), list), "the shards answer")
        assert self.router("MGET", *self.keys) == self.keys
        assert sorted(key for keys in self.placement().values() for key in keys) == sorted(self.keys)

    def refuses(self, words, *reasons):
        """The change is refused for these reasons, and leaves the ring, its file and the keys as they were."""
        def everything():
            ring = self.status()
            return ring["epoch"], [row["name"] for row in ring["shards"]], self.state_file.read_text(), self.placement()
        before = everything()
        reply = self.router("RING", *words)
        assert isinstance(reply, Error) and all(reason in reply.text for reason in reasons), reply
        assert everything() == before
