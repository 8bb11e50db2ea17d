"""Makes keys hot, and tells from the shards' own counters who served the reads."""
import json
from collections import Counter

from .wait import wait_until

RESERVED_DB = 15
# No copy ends by itself within a test, so only an invalidation explains a fresh answer.
LONG_LEASE = "600s"
MEMORY_OR_NOT = {"copies": {}, "memory": {"memory": "8mb"}}


def calls(shard):
    """How often a shard has run each command."""
    stats = shard.info("commandstats")
    return Counter({name.removeprefix("cmdstat_"): int(text.split(",")[0].removeprefix("calls="))
                    for name, text in stats.items()})


def calls_on(shards):
    return sum(map(calls, shards), Counter())


def others(cluster, key):
    """The shards that do not own a key."""
    owner = cluster.owner(key)
    return [shard for name, shard in cluster.shards.items() if name != owner]


def in_reserved_db(shard, *command):
    with shard.client() as client:
        return client.pipeline([("SELECT", RESERVED_DB), command])[1]


def copies_on(shard):
    return in_reserved_db(shard, "KEYS", "copy:*")


def hot_keys(cluster):
    """RING HOT, by key."""
    return {row["key"]: row for row in json.loads(cluster.router("RING", "JSON", "HOT", 100))}


def read_until(client, command, expected, condition, what, batch=64):
    """Repeats a read, which must always give the same reply, until a condition holds."""
    def attempt():
        for _ in range(4):
            assert client.pipeline([command] * batch) == [expected] * batch
        return condition()
    return wait_until(attempt, what)


def heat(cluster, client, command, expected):
    """Repeats a read until most of it is answered by copies or by the router, and not by the key's owner."""
    owner = cluster.shards[cluster.owner(command[1])]

    def owner_is_spared():
        before = owner.calls(command[0])
        assert client.pipeline([command] * 64) == [expected] * 64
        return owner.calls(command[0]) - before < 40
    read_until(client, command, expected, owner_is_spared, f"{command[:2]} is spread")
