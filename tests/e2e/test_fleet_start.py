"""How a router finds its fleet's ring, and what routers promise each other's clients."""
import json

import pytest
import toml

from harness import run, wait_until
from harness.changing import ChangingRing
from harness.fleet import DRIVER, ROUTERS, TOPOLOGY, Fleet, status_of


def refusal(network, **settings):
    """What a router says when it does not start."""
    file = network.directory() / "treering.toml"
    file.write_text(toml.dumps({"listen": network.address(), **settings}))
    result = run("treering", "--config", file)
    assert result.returncode == 1
    return result.stderr


def shards_of(router):
    return [(row["name"], row["address"], row["weight"]) for row in status_of(router)["shards"]]


@pytest.mark.parametrize("secure", [False, True], ids=["plain", "password and TLS"])
def test_later_routers_need_only_the_fleet(network, secure):
    fleet = Fleet(network, ballast=100, etcd=network.etcd(auth=secure, tls=secure),
                  ring={"placement": "ketama", "colocate": ["jobs:"]})
    assert [router("INCR", "jobs:count") for router in fleet.routers] == [1, 2, 3]
    for router in fleet.routers[1:]:
        assert shards_of(router) == shards_of(fleet.router)
        assert (status_of(router)["placement"], status_of(router)["warnings"]) == ("ketama", [])
    fleet.router = fleet.routers[2]
    fleet.change("ADD", "d")
    fleet.check_placement()


def test_other_placement_settings_are_refused_with_the_difference(network):
    fleet = Fleet(network, routers=1, ballast=10)
    assert 'placement is "native" and not "ketama"' in refusal(network, fleet=fleet.fleet, ring={"placement": "ketama"})
    assert 'hash_tag is "{}" and not "[]"' in refusal(network, fleet=fleet.fleet, ring={"hash_tag": "[]"})


def test_the_fleets_ring_outranks_the_configured_shards(network):
    fleet = Fleet(network, routers=1, ballast=10)
    later = fleet.join(shards={"a": fleet.shards["a"]})
    assert shards_of(later) == shards_of(fleet.router)
    assert "outranks" in status_of(later)["warnings"][0]


def test_a_router_without_a_ring_says_what_is_missing(network):
    etcd = network.etcd(auth=True)
    assert 'no ring for the fleet "typo"' in refusal(network, fleet=etcd.fleet(name="typo"))
    wrong = refusal(network, fleet=etcd.fleet(password="wrong-secret"))
    assert "password" in wrong and "wrong-secret" not in wrong
    etcd.kill()
    assert "only from a state_dir" in refusal(network, fleet=etcd.fleet(), state_dir=str(network.directory()))


def test_fleets_of_other_names_share_an_etcd(network):
    etcd = network.etcd()
    one, other = (network.router({"a": network.redis()}, fleet=etcd.fleet(name=name)) for name in ("prod", "prod2"))
    assert [one("INCR", "key"), other("INCR", "key")] == [1, 1]
    assert [len(status_of(router)["routers"]) for router in (one, other)] == [1, 1]


def test_a_lone_router_seeds_the_fleet_in_the_middle_of_a_move_and_can_leave_it_again(network):
    ring = ChangingRing(network)
    ring.change("WEIGHT", "a", 2)
    ring.hold("ADD", "d")
    etcd = network.etcd()
    ring.router.settings["fleet"] = etcd.fleet()
    ring.router.restart()
    later = network.router(fleet=etcd.fleet())
    assert shards_of(later) == shards_of(ring.router)
    ring.hurry()
    ring.check_placement()
    later.stop()
    del ring.router.settings["fleet"]
    ring.router.restart()
    assert ring.status()["epoch"] == json.loads(etcd.get(TOPOLOGY))["epoch"] and "routers" not in ring.status()
    ring.change("REMOVE", "b")
    ring.check_placement()


def test_a_state_file_of_another_ring_is_refused_and_kept(network):
    fleet = Fleet(network, routers=1, ballast=10)
    directory = network.directory()
    network.router({"z": network.redis()}, state_dir=str(directory)).stop()
    before = (directory / "topology.json").read_text()
    assert "holds another ring" in refusal(network, fleet=fleet.fleet, state_dir=str(directory))
    assert (directory / "topology.json").read_text() == before


def test_a_router_with_a_state_dir_restarts_while_etcd_is_down(network):
    fleet = Fleet(network, routers=1, ballast=300)
    fleet.router = fleet.join(state_dir=str(network.directory()))
    fleet.change("ADD", "d")
    key = fleet.key_on("d")
    assert fleet.router("SET", key, "kept") == "OK"
    fleet.etcd.kill()
    fleet.router.restart()
    assert fleet.router("GET", key) == b"kept"
    fleet.etcd.start()
    wait_until(lambda: any(fleet.status()["router"] in key for key in fleet.etcd.items(ROUTERS)), "it has joined")


def test_the_records_in_etcd_have_the_documented_fields(network):
    fleet = Fleet(network, routers=1, fleet={"lease": "4s"})
    fleet.hold("ADD", "d")
    me = fleet.status()["router"]
    wait_until(lambda: all(json.loads(fleet.etcd.get(key))["moved"] for key in (ROUTERS + me, DRIVER)),
               "it has told of its keys in both records")
    items = fleet.etcd.items()
    assert {key: item.lease != 0 for key, item in items.items()} == {TOPOLOGY: False, DRIVER: True, ROUTERS + me: True}
    entry, lead = json.loads(items[ROUTERS + me].value), json.loads(items[DRIVER].value)
    assert entry.pop("moved") > 0 and entry["address"].endswith(f":{fleet.router.port}")
    assert entry == {"id": me, "address": entry["address"], "epoch": 3, "change": 2, "conflicts": 0}
    assert lead.pop("moved") > 0
    assert lead == entry | {"paused": "", "cleared": [1, 1, 1, 0]}


def test_routers_write_the_ring_back_over_an_old_backup(network):
    fleet = Fleet(network, routers=2, ballast=300)
    backup = fleet.etcd.get(TOPOLOGY)
    fleet.change("ADD", "d")
    latest = fleet.stored()
    fleet.etcd.put(TOPOLOGY, backup)
    wait_until(lambda: fleet.stored() == latest, "the ring is back")
    fleet.check_placement()


@pytest.mark.parametrize("memory", [0, "1MB"])
def test_a_write_through_one_router_ends_the_copies_of_another(network, memory):
    fleet = Fleet(network, routers=2, ballast=10, hot={"lease": "60s", "memory": memory})
    writer, reader = (router.client() for router in fleet.routers)

    def is_spread(value):
        assert reader.pipeline([("GET", "hot")] * 500) == [value] * 500
        return any(key["copies"] or key["in_memory"] for key in json.loads(reader("RING", "JSON", "HOT")))

    for value in (b"1", b"2", b"3"):
        assert writer("SET", "hot", value) == "OK"
        wait_until(lambda: set(reader.pipeline([("GET", "hot")] * 100)) == {value}, "long before the lease ends")
        wait_until(lambda: is_spread(value), "the key is spread")
