"""A ring that can be changed, with ballast that keeps a slow move open for as long as a test needs."""
import json
import os
import zlib

from .cluster import Cluster
from .hot import RESERVED_DB
from .resp import Error
from .wait import wait_until

LONG = "TEST_SEEDS" in os.environ
SEEDS = range(int(os.environ.get("TEST_SEEDS", 1)))
# The sweep starts with the highest database, so a held change leaves the keys of the others on their sources.
BALLAST_DB = 14


def scattered(name):
    """Ketama's default hash puts names that differ only at their ends on one shard."""
    return f"{zlib.crc32(name.encode()):08x}:{name}"


def keys_by_database(server):
    """Every (database, key) of a shard, outside the reserved database."""
    databases = [int(name.removeprefix("db")) for name in server.info("keyspace")]
    with server.client() as client:
        return [(db, key.decode()) for db in databases if db != RESERVED_DB
                for key in client.pipeline([("SELECT", db), ("KEYS", "*")])[1]]


class ChangingRing(Cluster):
    """Shards a, b and c behind a router, and an empty d that is not in the ring yet."""

    def __init__(self, network, ballast=6000, redis_args=(), timeout="30s", **settings):
        cluster = network.cluster(3, redis_args=redis_args, timeout=timeout, state_dir=str(network.directory()),
                                  **settings)
        super().__init__(cluster.router, cluster.shards | {"d": network.redis(*redis_args)}, cluster.relays)
        self.load_ballast(ballast)

    def load_ballast(self, count):
        self.ballast = [scattered(f"ballast:{n}") for n in range(count)]
        self._on_ballast("MSET", *(word for key in self.ballast for word in (key, key)))

    def status(self):
        return json.loads(self.router("RING", "JSON", "STATUS"))

    def begin(self, verb, name, *options):
        address = [self.shards[name].address] if verb == "ADD" else []
        for _ in range(5):  # on a busy machine, the checks can miss a short timeout
            if not isinstance(reply := self.router("RING", verb, name, *address, *options), Error):
                return
        raise AssertionError(reply)

    def hold(self, *change):
        """Starts a change whose sweep needs half a minute for the ballast, and returns once keys are moving."""
        self.begin(*change, "RATE", max(1, len(self.ballast) // 120))
        self.wait_for("keys move", lambda status: status["state"] == "moving" and status["move"]["moved"] > 0)

    def touch_all(self):
        with self.client() as client:
            for shard in self.shards.values():
                keys = keys_by_database(shard)
                for db in {db for db, _ in keys}:
                    client.pipeline([("SELECT", db), ("TOUCH", *(key for where, key in keys if where == db))])

    def hurry(self):
        """Ends a held change by touching every key, in each of its passes."""
        wait_until(lambda: self.touch_all() or self.status()["state"] == "stable", "the change has ended")
        return self.finish()

    def abort(self):
        assert not isinstance(self.router("RING", "ABORT"), Error)
        return self.finish("aborted")

    def change(self, *change):
        self.begin(*change)
        return self.finish()

    def finish(self, outcome="done"):
        last = self.wait_for("the change has ended", lambda status: status["state"] == "stable")["last_change"]
        assert (last["outcome"], last["conflicts"]) == (outcome, 0)
        return last

    def wait_for(self, what, condition):
        return wait_until(lambda: condition(status := self.status()) and status, what)

    def owners(self, keys):
        with self.client() as client:
            replies = client.pipeline(("RING", "JSON", "LOCATE", key) for key in keys)
        return [json.loads(reply)["shard"] for reply in replies]

    def keys_bound_for_d(self, count, pattern="key:{}"):
        """Keys that adding d will move. It finds them by adding d, so it comes before a test's own data."""
        candidates = [pattern.format(n) for n in range(20 * count + 20)]
        self.change("ADD", "d")
        keys = [key for key, owner in zip(candidates, self.owners(candidates)) if owner == "d"][:count]
        self.change("REMOVE", "d")
        assert len(keys) == count
        return keys

    def check_placement(self):
        """Fails unless the ballast is whole, and each key is on its owner and nowhere else."""
        ballast = []
        for name, shard in self.shards.items():
            keys = keys_by_database(shard)
            owners = self.owners(key for _, key in keys)
            assert [key for key, owner in zip(keys, owners) if owner != name] == [], f"misplaced on {name}"
            ballast += [key for db, key in keys if db == BALLAST_DB]
        assert sorted(ballast) == sorted(self.ballast)

    def _on_ballast(self, *command):
        with self.client() as client:
            wait_until(lambda: client("SELECT", BALLAST_DB) == "OK" and client(*command) == "OK", "the ballast is in")
