"""Records what a release stores and shows, in golden/COMMIT/. Run it once for each release, with Redis 7.0:

    cd tests/e2e && /usr/bin/python3 -m released.capture COMMIT DIRECTORY [SCENE...]

DIRECTORY holds treering and treering-admin as built from COMMIT. Files that exist are left alone, since what a release
did never changes. Each scene costs a test, so name only those in which the release stores something new.
"""
import argparse
import json
import re
import subprocess
import textwrap
from pathlib import Path

from harness import Error, Network, process, run, wait_until
from harness.changes import MARK, in_db
from harness.changing import keys_by_database, scattered
from harness.fleet import DRIVER, ROUTERS, status_of
from harness.hot import LONG_LEASE, RESERVED_DB, copies_on, read_until
from harness.redis_server import RELEASE

from . import GOLDEN, interface, stored

COLOCATE = ["rq:", ["celery", "unacked", "*.pidbox"]]
HASHES = "fnv1a_64 fnv1_64 fnv1a_32 fnv1_32 one_at_a_time md5 crc16 crc32 crc32a murmur jenkins hsieh".split()
# Slow enough to be caught in the middle. It is stored, so it also sets the pace of the tests.
RATE = 40
SCENES = """
    lone-native-stable lone-native-preparing lone-native-moving lone-native-stalled lone-native-aborting
    lone-native-strays lone-ketama-stable lone-ketama-moving lone-ketama-second_pass lone-modula-stable
    fleet-native-stable fleet-native-preparing fleet-native-moving fleet-ketama-stable fleet-ketama-moving
    fleet-modula-moving""".split()


def sample_keys():
    """Each as (database, name). They include keys with a hash tag, and keys for COLOCATE."""
    names = [scattered(str(n))[:4] for n in range(36)]
    return ([(0, name) for name in names[:24]] + [(3, name) for name in names[20:28]]
            + [(0, f"{kind}:{{{name}}}") for kind in ("hash", "list", "ttl") for name in names[28:32]]
            + [(9, f"ttl:{{{name}}}") for name in names[32:]]
            + [(0, name) for name in ("rq:1", "rq:{2}", "celery", "unacked", "x.pidbox")])


class Missed(Exception):
    """The router was not killed at the moment that the scene is about."""


class Scene:
    """Shards a and b hold the sample keys, and c is added. Each state's method leads to it, and returns there."""

    def __init__(self, network, kind, placement, state):
        self.network, self.state = network, state
        self.shards = {name: network.redis() for name in "abc"}
        self.relays = {name: network.relay(shard.address) for name, shard in self.shards.items()}
        self.etcd = network.etcd() if kind == "fleet" else None
        self.ring = {"placement": placement, "colocate": COLOCATE}
        self.weight = 2 if placement == "modula" else 1.5
        self.keys = sample_keys()
        self.state_file = network.directory() / "topology.json"
        common = {"timeout": "500ms" if state == "stalled" else "30s", "hot": {"lease": LONG_LEASE},
                  **({"fleet": self.etcd.fleet(lease="20s")} if self.etcd else {})}
        tables = [{"name": "a", "address": self.relays["a"].address},
                  {"name": "b", "address": self.relays["b"].address, "weight": 3}]
        self.router = network.router(shard=tables, ring=self.ring, state_dir=str(self.state_file.parent), **common)
        if self.etcd:
            network.router(**common)
        stored.write_keys(self.router, self.keys)
        self.before = stored.placement(self.shards)

    def change(self, *words):
        reply = self.router("RING", *words)
        assert not isinstance(reply, Error), reply

    def add(self, *options):
        self.change("ADD", "c", self.relays["c"].address, "WEIGHT", self.weight, *options)

    def ended(self):
        return wait_until(lambda: (status := status_of(self.router))["state"] == "stable" and status, "it has ended")

    def stable(self):
        """With a retired address, a value that was kept after a conflict, and copies of a hot key."""
        self.add()
        self.ended()
        db, name = next(key for key in keys_by_database(self.shards["c"]) if key[1].isalnum())
        for words in (("REMOVE", "c"), ("ADD", "d", self.network.redis().address), ("REMOVE", "d")):
            self.change(*words)
            self.ended()
        self.relays["c"].trap = b"\r\n" + name.encode() + b"\r\n"
        self.add()
        wait_until(lambda: self.relays["c"].trap is None, "the key is on its way")
        stored.write_keys(self.shards["c"], [(db, name)])
        assert in_db(self.shards["c"], db, "EXPIRE", name, 100) == 1
        self.relays["c"].release()
        assert self.ended()["last_change"]["conflicts"] == 1
        assert in_db(self.shards["c"], db, "PERSIST", name) == 1
        read_until(self.router.client(), ("GET", "celery"), stored.value_of(0, "celery"),
                   lambda: any(map(copies_on, self.shards.values())), "a hot key has a copy")

    def strays(self):
        """The keys that --no-move has left behind have stale values."""
        stored.write_keys(self.router, self.keys, lambda *_: "stale")
        self.add("NO-MOVE")
        self.ended()
        stored.write_keys(self.router, self.keys)

    def preparing(self):
        """A request that is in flight holds the change up."""
        self.relays["b"].trap = b"EXISTS"
        self.router.client().send("EXISTS", *(name for _, name in self.keys))
        wait_until(lambda: self.relays["b"].trap is None, "the request is held")
        self.add("RATE", RATE)
        wait_until(lambda: '"preparing"' in self.state_file.read_text(), "the state file has the change")

    def moving(self):
        self.add("RATE", RATE)
        wait_until(lambda: any(name.isalnum() and len(name) == 4 for _, name in keys_by_database(self.shards["c"])),
                   "the sweep has come to the keys without a tag")

    def second_pass(self):
        """Keys go to earlier shards in it, which takes a change that makes c lose some."""
        self.add()
        self.ended()
        held = self.shards["c"].keys()
        self.change("REMOVE", "c", "RATE", RATE)
        wait_until(lambda: self.shards["c"].keys() < held, "keys have left")

    def stalled(self):
        """A MIGRATE has timed out and then landed, so its keys are on both sides."""
        self.moving()
        self.relays["c"].trap = b"RESTORE"
        wait_until(lambda: self.relays["c"].trap is None, "a key is on its way")
        self.relays["c"].hold()
        wait_until(lambda: any(in_db(shard, RESERVED_DB, "HEXISTS", MARK, "stalled") for shard in self.shards.values()),
                   "a source is stalled")

    def aborting(self):
        self.moving()
        self.relays["b"].trap = b"RESTORE"
        self.change("ABORT")
        wait_until(lambda: self.relays["b"].trap is None, "a key is on its way back")

    def kill(self):
        """Ends the routers, and lets all that is under way between the shards arrive."""
        for router in self.network.routers:
            router.kill()
        for relay in self.relays.values():
            relay.release()
        wait_until(lambda: all(link.requests.waiting == b"" or link.replies.source_closed
                               for relay in self.relays.values() for link in relay.links)
                   and not any(entry["name"] for shard in self.shards.values() for entry in shard.connections()),
                   "the shards have seen the routers go")

    def snapshot(self):
        getattr(self, self.state)()
        self.kill()
        taken = {"ring": self.ring, "state_file": stored.unsealed(self.state_file.read_text()),
                 **({"etcd": stored.take_from_etcd(self.etcd)} if self.etcd else {}),
                 "shards": {name: stored.take_from_shard(shard) for name, shard in self.shards.items()},
                 "placement_without_c": self.before}

        # The release itself says how it ends.
        for lease in {item.lease for item in self.etcd.items().values()} - {0} if self.etcd else ():
            self.etcd.revoke(lease)
        self.router.start()
        status = self.ended()
        stored.check_keys(self.router, self.keys)
        taken["end"] = {"epoch": status["epoch"], "weights": {row["name"]: row["weight"] for row in status["shards"]},
                        "last_change": {name: status["last_change"][name] for name in ("description", "outcome")},
                        "placement": stored.placement(self.shards)}
        self.check_moment(taken)
        return self.with_placeholders(taken)

    def check_moment(self, taken):
        wanted = self.state if self.state in ("stable", "preparing") else "moving"
        has_keys_to_move = any(shard["keys"] != taken["end"]["placement"][name]
                               for name, shard in taken["shards"].items())
        if self.state != "strays" and (taken["state_file"]["state"], has_keys_to_move) != (wanted, wanted != "stable"):
            raise Missed

    def with_placeholders(self, taken):
        for key, record in taken.get("etcd", {}).items():
            if key == DRIVER or key.startswith(ROUTERS):
                record["value"]["address"] = f"router-{record['value']['id'][:4]}:7379"
        text = json.dumps(taken)
        meanings = stored.placeholders(self.shards) | {f"<{name}>": each.address for name, each in self.relays.items()}
        for placeholder, meaning in meanings.items():
            text = text.replace(meaning, placeholder)
        return json.loads(re.sub(r'"d=[^"]+"', '"d=retired.invalid:6379"', text))


def compact(value, indent="", room=120):
    """JSON with as much on each line as fits."""
    text, inner = json.dumps(value), indent + "  "
    if len(text) < room or not isinstance(value, (dict, list)):
        return text
    if isinstance(value, dict):
        lines = [f'"{name}": {compact(each, inner, 116 - len(inner + name))}' for name, each in value.items()]
    elif all(isinstance(each, str) and " " not in each for each in value):
        lines = [line.rstrip(",") for line in textwrap.wrap(text[1:-1], 120 - len(inner), break_on_hyphens=False)]
    else:
        lines = [compact(each, inner, 120 - len(inner)) for each in value]
    return text[0] + "\n" + ",\n".join(inner + line for line in lines) + "\n" + indent + text[-1]


def capture_scene(name):
    for _ in range(5):
        with Network() as network:
            try:
                return compact(Scene(network, *name.split("-")).snapshot()) + "\n"
            except Missed:
                continue
    raise SystemExit(f"{name}: the router was never killed at the right moment")


def capture_interface(part):
    with Network() as network:
        return interface.observe(network, part).text()


def capture_placement(placements):
    whole = dict(zip("abcde", (1, 1, 2, 3, 5)))
    cases = [({}, dict.fromkeys("abcdefghijkl", 1)), ({"hash_tag": "[]"}, whole), ({"hash_tag": ""}, whole),
             ({"colocate": COLOCATE}, dict(zip("abcd", (0.25, 1, 1.5, 2.125))))]
    cases += [({"placement": "ketama", "hash": name}, whole) for name in HASHES]
    cases += [({"placement": "modula", "hash": name}, whole) for name in HASHES[:2] if "modula" in placements]
    with Network() as network:
        return compact([{"ring": ring, "weights": weights, "owners": stored.owners(network, ring, weights, 100)}
                        for ring, weights in cases]) + "\n"


def capture_permissions(commit):
    page = subprocess.run(["git", "show", f"{commit}:docs/security.md"], cwd=GOLDEN, capture_output=True, text=True,
                          check=True).stdout
    rules = re.search(r"ACL SETUSER treering on >\S+ (.*?\n)\n", page, re.S)[1]
    return re.sub(r"^ +", "", rules, flags=re.M)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", metavar="COMMIT")
    parser.add_argument("directory", metavar="DIRECTORY", type=Path)
    parser.add_argument("scenes", metavar="SCENE", nargs="*", default=SCENES, help="by default, %(default)s")
    arguments = parser.parse_args()
    if unknown := set(arguments.scenes) - set(SCENES):
        parser.error(f"unknown scene: {min(unknown)}")
    if RELEASE != ("redis", (7, 0)):
        parser.error("the redis-server on PATH must be Redis 7.0, whose INFO the tests expect")
    process.BUILD_DIR = arguments.directory.resolve()
    placements = [name for name in ("native", "ketama", "modula")
                  if run("treering", "--check", "--local", 1, env={"TREERING_RING_PLACEMENT": name}).returncode == 0]

    files = {"permissions.txt": (capture_permissions, arguments.commit),
             "placement.json": (capture_placement, placements)}
    files |= {f"stored/{name}.json": (capture_scene, name) for name in arguments.scenes
              if name.split("-")[1] in placements}
    files |= {f"interface/{part}.txt": (capture_interface, part) for part in interface.PARTS}
    for name, (capture, argument) in files.items():
        path = GOLDEN / arguments.commit / name
        if not path.exists():
            print(path.relative_to(GOLDEN), flush=True)
            text = capture(argument)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)


if __name__ == "__main__":
    main()
