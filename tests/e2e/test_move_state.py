"""The stored ring in state_dir."""
import json
import shutil
from pathlib import Path

import pytest
import toml

from harness import run, wait_until
from harness.changes import Changing

GOLDEN = Path(__file__).parent / "golden"


@pytest.fixture
def ring(network):
    return Changing(network)


def refusal(ring):
    """Why the router does not start. The state file stays as it is."""
    before = ring.state_file.read_bytes()
    ring.router.config_file.write_text(toml.dumps(ring.router.settings))
    result = run("treering", "--config", ring.router.config_file)
    assert result.returncode == 1 and ring.state_file.read_bytes() == before
    return result.stderr


def test_a_damaged_or_newer_file_stops_the_start_and_is_left_alone(ring):
    ring.router.stop()
    good = ring.state_file.read_bytes()
    for bad in (b"", good[:len(good) // 2], good.replace(b'"epoch": 1', b'"epoch": 2'), b"\xff" * 99, b"[]", b"{}",
                b"null", b"[" * 100000, good + b"x"):
        ring.state_file.write_bytes(bad)
        assert f"{ring.state_file} is damaged" in refusal(ring)
    ring.state_file.write_bytes(good.replace(b'"format": 1', b'"format": 2'))
    assert "from a newer treering" in refusal(ring)
    ring.state_file.write_bytes(good)
    ring.router.start()
    ring.check_keys()


def test_a_second_router_cannot_use_the_directory(ring, network):
    ring.router.settings["listen"] = network.address()
    assert "in use by another treering" in refusal(ring)
    ring.check_keys()


def test_the_stored_ring_outranks_the_configured_shards(ring):
    ring.change("ADD", "c", ring.spare("c").address, "WEIGHT", 1.5)
    ring.router.restart()
    ring.check_keys()
    warning, = ring.status()["warnings"]
    assert f"c={ring.shards['c'].address}(weight 1.5)" in warning and warning in ring.router.log()

    ring.router.settings["shard"].insert(0, {"name": "c", "address": ring.shards["c"].address, "weight": 1.5})
    ring.router.restart()
    assert ring.status()["warnings"] == []


def test_a_new_address_for_a_name_is_taken_from_the_configuration(ring, network):
    relay = network.relay(ring.shards["b"].address)
    ring.router.settings["shard"][1]["address"] = relay.address
    ring.router.restart()
    ring.check_keys()
    assert relay.links and ring.status()["warnings"] == []


def test_the_address_of_a_removed_shard_is_not_taken_for_its_namesake(ring):
    ring.change("REMOVE", "b")
    ring.change("ADD", "b", ring.spare("b").address)
    ring.router.restart()
    ring.check_keys()


def test_an_address_that_another_stored_shard_has_stops_the_start(ring):
    ring.router.stop()
    ring.router.settings["shard"] = [{"name": "a", "address": ring.shards["b"].address}]
    assert "both shard a and shard b" in refusal(ring)


@pytest.mark.parametrize("name, value", [("placement", "ketama"), ("hash_tag", "[]"), ("colocate", ["rq:"])])
def test_other_ring_settings_stop_the_start(ring, name, value):
    ring.router.stop()
    ring.router.settings["ring"] = {name: value}
    assert f"{name} is " in refusal(ring)


def test_a_change_that_cannot_be_stored_is_refused(ring):
    ring.state_file.with_suffix(".json.new").mkdir()
    ring.refuses(["REMOVE", "a"], "topology.json.new")
    ring.check_keys()


def test_a_phase_that_cannot_be_stored_pauses_the_move(ring):
    ring.crawl("REMOVE", "a")
    draft = ring.state_file.with_suffix(".json.new")
    draft.mkdir()
    assert ring.router("MGET", *ring.keys) == ring.keys
    ring.paused("topology.json.new")
    draft.rmdir()
    assert ring.ended()["outcome"] == "done"


@pytest.mark.parametrize("name", ["stable", "moving"])
def test_a_file_of_format_1_opens(network, name):
    """These files never change. Both come from a ring of a and b to which c is added, with weight 1.5."""
    shards = {name: network.redis() for name in "abc"}
    settings = {"ring": {"colocate": ["rq:", ["celery", "unacked"]]}, "timeout": "20s"}
    keys = [b"key:%d" % n for n in range(300)]
    shard_tables = [{"name": name, "address": shard.address} for name, shard in shards.items()]
    shard_tables[2]["weight"] = 1.5
    writer = network.router(shard=shard_tables[:3 if name == "stable" else 2], **settings)
    assert writer("MSET", *(word for key in keys for word in (key, key))) == "OK"
    writer.stop()

    directory = network.directory()
    shutil.copy(GOLDEN / f"topology-1-{name}.json", directory / "topology.json")
    router = network.router(shard=shard_tables, state_dir=str(directory), **settings)
    assert router("MGET", *keys) == keys
    ring = wait_until(lambda: (ring := json.loads(router("RING", "JSON", "STATUS")))["state"] == "stable" and ring)
    assert (ring["epoch"], ring["warnings"], ring["last_change"]["description"]) == (4, [], "add c")
    assert shards["c"].keys()
