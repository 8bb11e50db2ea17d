"""A ring with modula placement changes live, and keys end where the real twemproxy would look for them."""
import pytest

from harness.changes import Changing
from harness.changing import ChangingRing
from harness.nutcracker import Nutcracker
from harness.traffic import Traffic

MODULA = {"placement": "modula"}


def assert_twemproxy_finds_all(network, ring):
    lines = [f"{shard['address']}:{int(shard['weight'])} {shard['name']}" for shard in ring.status()["shards"]]
    twemproxy = network.start(Nutcracker(network, servers=lines, distribution="modula"))
    assert twemproxy.client().pipeline(("GET", key) for key in ring.keys) == ring.keys
    ring.check_keys()


def test_after_each_change_and_a_restart_keys_are_where_twemproxy_looks(network):
    ring = Changing(network, 3, keys=1000, ring=MODULA)
    for change in [("ADD", "0", ring.spare("0").address, "WEIGHT", 2), ("WEIGHT", "b", 3), ("REMOVE", "a")]:
        assert ring.change(*change)["outcome"] == "done"
        assert_twemproxy_finds_all(network, ring)
    ring.router.restart()
    assert ring.status()["placement"] == "modula"
    assert [shard["share"] for shard in ring.status()["shards"]] == pytest.approx([3 / 6, 1 / 6, 2 / 6], abs=1e-3)
    ring.check_keys()


def test_every_reply_is_right_through_add_abort_and_remove(network):
    ring = ChangingRing(network, ring=MODULA)
    with Traffic(ring.router, 0) as traffic:
        assert ring.change("ADD", "d", "RATE", 10000)["moved"] > 3000
        ring.hold("WEIGHT", "b", 2)
        traffic.go_on()
        ring.abort()
        assert ring.change("REMOVE", "a", "RATE", 10000)["moved"] > 3000
        traffic.go_on()
    ring.check_placement()


def test_the_estimate_of_a_move_is_near_what_moves(network):
    ring = Changing(network, 2, keys=3000, ring=MODULA)
    ring.crawl("ADD", "c", ring.spare("c").address, "WEIGHT", 2)
    assert ring.status()["move"]["total"] == pytest.approx(1500, rel=0.1)


def test_a_change_that_moves_no_keys_takes_effect_whole(network):
    ring = Changing(network, 3, ring=MODULA)
    assert ring.change("REMOVE", "b", "NO-MOVE")["moved"] == 0
    assert sum(shard("DEL", *ring.keys) for shard in ring.shards.values()) == len(ring.keys)
    ring.fill(ring.keys)
    assert_twemproxy_finds_all(network, ring)


def test_a_fraction_of_a_slot_is_refused(network):
    ring = Changing(network, 2, ring=MODULA)
    ring.refuses(("WEIGHT", "a", 1.5), "modula", "whole number")
    ring.refuses(("ADD", "c", network.redis().address, "WEIGHT", 0.5), "modula", "whole number")


def test_the_order_of_the_shards_in_the_file_has_no_effect(network):
    ring = Changing(network, 3, weights=[1, 2, 4], ring=MODULA)
    other = network.router(shard=ring.router.settings["shard"][::-1], ring=MODULA)
    assert other("MGET", *ring.keys) == ring.keys
