"""Takes what a router has stored out of its servers, and puts it into new ones.

A snapshot is JSON. In it <a> stands for the address of shard a, and <run of a> for that server's run_id. A stored
ring's checksum covers the addresses, so it is worked out again, by the rule of format 1.
"""
import ctypes
import json

from harness.changes import RESERVED_DB
from harness.changing import keys_by_database, scattered
from harness.resp import fields

TTL = 100_000
# For each type, the command that writes a key and the one that reads it. A key's name starts with its type.
TYPES = {
    "hash": (("HSET", "field"), ("HGET", "field")),
    "list": (("RPUSH",), ("LINDEX", 0)),
    "string": (("SET",), ("GET",)),
}

XXH3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
XXH3.argtypes, XXH3.restype = (ctypes.c_char_p, ctypes.c_size_t), ctypes.c_uint64


def value_of(db, name):
    return f"{name} in {db}".encode()


def commands_for(name):
    return TYPES.get(name.partition(":")[0], TYPES["string"])


def write_keys(server, keys, value=value_of):
    with server.client() as client:
        for db, name in keys:
            verb, *words = commands_for(name)[0]
            expiry = [("EXPIRE", name, TTL)] if name.startswith("ttl:") else []
            replies = client.pipeline([("SELECT", db), ("DEL", name), (verb, name, *words, value(db, name)), *expiry])
            assert all(reply in ("OK", 0, 1) for reply in replies), replies


def read_key(client, db, name):
    """The value and the TTL."""
    verb, *words = commands_for(name)[1]
    return client.pipeline([("SELECT", db), (verb, name, *words), ("TTL", name)])[1:]


def check_keys(server, keys):
    with server.client() as client:
        for db, name in keys:
            value, ttl = read_key(client, db, name)
            assert value == value_of(db, name), (db, name)
            assert TTL - 1000 < ttl <= TTL + 60 if name.startswith("ttl:") else ttl == -1, (db, name)


def listed(keys):
    return [f"{db}/{name}" for db, name in sorted(keys)]


def unlisted(words):
    return [(int(db), name) for db, _, name in (word.partition("/") for word in words)]


def placement(shards):
    return {name: listed(keys_by_database(shard)) for name, shard in shards.items()}


def sealed(ring):
    """The text of a stored ring."""
    rest = {name: value for name, value in ring.items() if name != "checksum"}
    text = json.dumps(rest, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()
    return json.dumps(rest | {"checksum": f"{XXH3(text, len(text)):016x}"}, sort_keys=True, indent=2) + "\n"


def unsealed(text):
    ring = json.loads(text)
    assert sealed(ring) == text, "the stored ring could not be written again byte for byte"
    return ring | {"checksum": "<checksum>"}


def reserved_keys(shard):
    found = {}
    with shard.client() as client:
        for name in sorted(client.pipeline([("SELECT", RESERVED_DB), ("KEYS", "*")])[1]):
            kind, ttl = client.pipeline([("TYPE", name), ("PTTL", name)])
            if kind == "hash":
                value = {field: text.decode() for field, text in sorted(fields(client("HGETALL", name)).items())}
            elif kind == "set":
                value = sorted(member.decode() for member in client("SMEMBERS", name))
            else:
                assert kind == "string", f"{name} is a {kind}"
                value = client("GET", name).decode()
            found[name.decode()] = {kind: value, **({"pttl": ttl} if ttl >= 0 else {})}
    return found


def take_from_shard(shard):
    """`stale` lists the keys that have another value than their own."""
    keys = keys_by_database(shard)
    with shard.client() as client:
        stale = [key for key in keys if read_key(client, *key)[0] != value_of(*key)]
    return {"keys": listed(set(keys) - set(stale)), "stale": listed(stale), "reserved": reserved_keys(shard)}


def put_on_shard(shard, contents):
    write_keys(shard, unlisted(contents["keys"]))
    write_keys(shard, unlisted(contents["stale"]), lambda *_: "stale")
    with shard.client() as client:
        assert client("SELECT", RESERVED_DB) == "OK"
        for name, key in contents["reserved"].items():
            if "hash" in key:
                client("HSET", name, *(word for pair in key["hash"].items() for word in pair))
            elif "set" in key:
                client("SADD", name, *key["set"])
            else:
                client("SET", name, key["string"])
            if "pttl" in key:
                client("PEXPIRE", name, key["pttl"])


def take_from_etcd(etcd):
    def value(text):
        return unsealed(text) if '"checksum"' in text else json.loads(text)
    return {key: {"leased": item.lease != 0, "value": value(item.value)} for key, item in etcd.items().items()}


def put_in_etcd(etcd, records):
    """Returns the lease of those that have one. It lasts until the test revokes it."""
    lease = int(etcd.call("lease/grant", TTL=600)["ID"])
    for key, record in records.items():
        value = record["value"]
        text = sealed(value) if "checksum" in value else json.dumps(value, sort_keys=True, separators=(",", ":"))
        etcd.put(key, text, lease if record["leased"] else 0)
    return lease


def placeholders(shards):
    return ({f"<{name}>": shard.address for name, shard in shards.items()}
            | {f"<run of {name}>": shard.info("server")["run_id"] for name, shard in shards.items()})


def load(path, shards):
    """A snapshot, with these servers in the place of its own."""
    text = path.read_text()
    for placeholder, meaning in placeholders(shards).items():
        text = text.replace(placeholder, meaning)
    return json.loads(text)


def owners(network, ring, weights, count):
    """The owner of each of `count` numbered keys, as one letter each. No shard runs."""
    tables = [{"name": name, "address": network.address(), "weight": weight} for name, weight in weights.items()]
    router = network.router(shard=tables, ring=ring)
    forms = [b"%b", b"user:{%b}:name", b"[%b]{}", b"\xff\x00\xc3\xa9%b", b"%b" + b"x" * 300, b"rq:%b", b"%b.pidbox"]
    keys = [forms[n % len(forms)] % scattered(str(n)).encode() for n in range(count)]
    replies = router.client().pipeline(("RING", "JSON", "LOCATE", key) for key in keys)
    router.kill()
    return "".join(json.loads(reply)["shard"] for reply in replies)
