import itertools
import json

from .resp import Error


def is_crossslot(reply, *keys, reason='cross_shard is not "atomic"'):
    """Whether a reply is the refusal that names these two keys, in any order, with the reason and the cure."""
    if not isinstance(reply, Error) or not reply.startswith("CROSSSLOT "):
        return False
    names_keys = any(f'"{one}" and "{other}"' in reply.text for one, other in (keys, keys[::-1]))
    return names_keys and reason in reply.text and "hash tag" in reply.text


class Cluster:
    """A router and its shards, by name. `relays` holds the relay in front of each shard, if there are any."""

    def __init__(self, router, shards, relays=None):
        self.router = router
        self.shards = shards
        self.relays = relays or {}

    def client(self, **options):
        return self.router.client(**options)

    def owner(self, key):
        """The name of the shard that the router gives a key to."""
        return json.loads(self.router("RING", "JSON", "LOCATE", key))["shard"]

    def keys_on(self, name, count, prefix="key"):
        """The first keys of the form PREFIX:N that a shard owns. Nothing is sent to any shard."""
        found = []
        with self.client() as client:
            for start in itertools.count(0, 64):
                assert start < 1000 * (count + 10), f"shard {name} owns next to no keys"
                keys = [f"{prefix}:{n}" for n in range(start, start + 64)]
                replies = client.pipeline(("RING", "JSON", "LOCATE", key) for key in keys)
                found += [key for key, reply in zip(keys, replies) if json.loads(reply)["shard"] == name]
                if len(found) >= count:
                    return found[:count]

    def key_on(self, name, prefix="key"):
        return self.keys_on(name, 1, prefix)[0]

    def blames(self, name, reply):
        """Whether a reply is the error that names this shard and its address."""
        address = (self.relays or self.shards)[name].address
        return isinstance(reply, Error) and reply.startswith(f"ERR shard {name} ({address}) ")

    def holders(self, key):
        """The names of the shards that really have a key."""
        return [name for name, shard in self.shards.items() if shard("EXISTS", key)]

    def contents(self):
        """Every key of database 0 on every shard, with its DUMP."""
        return {(name, key): shard("DUMP", key) for name, shard in self.shards.items() for key in shard.keys()}
