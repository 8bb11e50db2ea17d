"""What a release has stored opens whole. The files under golden/ come from its real programs, and never change."""
import json

import pytest

from harness import Error, wait_until
from harness.changes import MARK, RESERVED_DB, in_db
from harness.etcd import PREFIX
from harness.fleet import DRIVER, ROUTERS, TOPOLOGY, status_of
from released import GOLDEN, RELEASES, stored


def snapshots(pattern):
    paths = sorted(GOLDEN.glob(f"*/stored/{pattern}.json"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=[f"{path.parts[-3]}-{path.stem}" for path in paths])


@pytest.fixture(scope="module")
def shared_etcd(shared_network):
    return shared_network.etcd()


@pytest.fixture
def etcd(shared_etcd):
    shared_etcd.delete(PREFIX, prefix=True)
    return shared_etcd


class Upgrade:
    """New servers with what a release left on its shards and in its state_dir."""

    def __init__(self, network, path):
        self.network = network
        self.shards = {name: network.redis() for name in "abc"}
        self.left = stored.load(path, self.shards)
        self.keys = [key for keys in self.left["placement_without_c"].values() for key in stored.unlisted(keys)]
        for name, shard in self.shards.items():
            stored.put_on_shard(shard, self.left["shards"][name])
        self.state_file = network.directory() / "topology.json"
        self.state_file.write_text(stored.sealed(self.left["state_file"]))

    def start(self, **settings):
        self.router = self.network.router(timeout="30s", **settings)

    def tables(self, weights):
        return [{"name": name, "address": self.shards[name].address, "weight": weight}
                for name, weight in weights.items()]

    def ended(self):
        def settled():
            status = status_of(self.router)
            is_prompt = all(row["health"] != "slow" for row in status["shards"])
            return status["state"] == "stable" and not status.get("driver") and is_prompt and status
        return wait_until(settled, "the change has ended")

    def check_whole(self, before, stored_ring):
        """The ring that was `before` ends as it does under the release itself. `stored_ring()` is what is stored."""
        end = self.left["end"]
        stored.check_keys(self.router, self.keys[::2])  # the sweep must find the others by itself
        status = self.ended()
        assert stored.placement(self.shards) == end["placement"]
        stored.check_keys(self.router, self.keys)
        assert (status["epoch"], status["warnings"]) == (end["epoch"], [])
        assert end["last_change"].items() <= status["last_change"].items()
        assert [(row["name"], row["address"], row["weight"], row["health"]) for row in status["shards"]] == [
            (name, self.shards[name].address, weight, "up") for name, weight in end["weights"].items()]
        assert stored_ring()["ring_id"] == before["ring_id"]
        mark = [before["ring_id"].encode(), b"%d" % end["epoch"]]
        wait_until(lambda: all(in_db(self.shards[name], RESERVED_DB, "HMGET", MARK, "ring", "epoch") == mark
                               for name in end["weights"]), "the shards have the last mark")
        if before["state"] == "stable":
            self.check_next_change(before, stored_ring)
        else:
            assert (status["last_change"]["change"], status["last_change"]["conflicts"]) == (before["change"]["id"], 0)

    def check_next_change(self, before, stored_ring):
        """It brings no stray to life, and forgets nothing that was kept."""
        assert not isinstance(reply := self.router("RING", "REMOVE", "c"), Error), reply
        assert self.ended()["last_change"]["conflicts"] == 0
        assert stored.placement(self.shards) == self.left["placement_without_c"]
        stored.check_keys(self.router, self.keys)
        assert set(before["retired"]) < set(stored_ring()["retired"])
        for name, shard in self.shards.items():
            kept = {key: value for key, value in self.left["shards"][name]["reserved"].items() if ":conflict:" in key}
            for key, value in kept.items():
                assert in_db(shard, RESERVED_DB, "GET", key) == value["string"].encode()


@snapshots("lone-*")
def test_a_lone_routers_ring_opens_whole(network, path):
    ring = Upgrade(network, path)
    ring.start(shard=ring.tables(ring.left["end"]["weights"]), ring=ring.left["ring"],
               state_dir=str(ring.state_file.parent))
    ring.check_whole(ring.left["state_file"], lambda: json.loads(ring.state_file.read_text()))


@snapshots("fleet-*")
def test_a_fleets_ring_opens_whole(etcd, network, path):
    ring = Upgrade(network, path)
    records = {key: record["value"] for key, record in ring.left["etcd"].items()}
    lease = stored.put_in_etcd(etcd, ring.left["etcd"])
    ring.start(fleet=etcd.fleet(lease="20s"))

    status = status_of(ring.router)
    assert (status["epoch"], status["state"]) == (records[TOPOLOGY]["epoch"], records[TOPOLOGY]["state"])
    assert status["driver"] == records.get(DRIVER, {}).get("id")
    for entry in (value for key, value in records.items() if key.startswith(ROUTERS)):
        assert any(all(row[name] == entry[name] for name in ("id", "address", "epoch")) for row in status["routers"])

    etcd.revoke(lease)
    ring.check_whole(records[TOPOLOGY], lambda: json.loads(etcd.get(TOPOLOGY)))


@snapshots("fleet-native-stable")
def test_a_fleets_router_starts_from_its_copy_of_the_ring(network, path):
    ring = Upgrade(network, path)
    ring.start(fleet={"etcd": [f"http://{network.address()}"]}, state_dir=str(ring.state_file.parent))
    stored.check_keys(ring.router, ring.keys)


@snapshots("lone-native-stable")
def test_the_marks_turn_away_a_router_with_an_older_ring_and_no_other(network, path):
    ring = Upgrade(network, path)
    weights = ring.left["end"]["weights"]
    ring.start(shard=ring.tables({name: weights[name] for name in "ab"}), ring=ring.left["ring"])
    assert isinstance(reply := ring.router("GET", "celery"), Error) and "epoch" in reply.text, reply
    ring.router.stop()
    ring.start(shard=ring.tables(weights), ring=ring.left["ring"])
    stored.check_keys(ring.router, ring.keys)


def test_keys_keep_their_owners(network):
    cases = [case for release in RELEASES for case in json.loads((GOLDEN / release / "placement.json").read_text())]
    assert cases
    for case in {json.dumps(case): case for case in cases}.values():
        assert stored.owners(network, case["ring"], case["weights"], len(case["owners"])) == case["owners"], case
