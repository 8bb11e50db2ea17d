"""A change that is made on one router of a fleet is safe on all, and no client sees an error."""
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Error, wait_until
from harness.changes import MARK, RESERVED_DB, in_db
from harness.changing import SEEDS
from harness.fleet import DRIVER, ROUTERS, Balancer, Fleet, status_of
from harness.traffic import Traffic


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("placement, threads, copies", [
    ("native", 1, False), ("native", 1, True), pytest.param("ketama", 2, False, marks=pytest.mark.threaded)])
def test_add_reweight_and_remove_each_on_another_router(network, placement, threads, copies, seed):
    fleet = Fleet(network, threads=threads, ring={"placement": placement}, hot={"enabled": copies})
    with Traffic(Balancer(fleet.routers, hops=not copies), seed) as traffic:
        for fleet.router, change in zip(fleet.routers, [("ADD", "d"), ("WEIGHT", "a", 3), ("REMOVE", "b")]):
            fleet.hold(*change)
            traffic.go_on()
            assert fleet.hurry()["moved"] > 0
        for fleet.router, change in zip(fleet.routers, [("ADD", "b"), ("WEIGHT", "a", 1), ("REMOVE", "d")]):
            assert fleet.change(*change)["moved"] > 0
        traffic.go_on()
    fleet.agree()
    assert not fleet.shards["d"].keys()
    fleet.check_placement()
    assert not any("is fenced" in router.log() for router in fleet.routers)


@pytest.mark.parametrize("placement", ["native", "ketama"])
def test_any_router_can_abort_and_shows_the_progress(network, placement):
    fleet = Fleet(network, ring={"placement": placement})
    with Traffic(Balancer(fleet.routers), 0) as traffic:
        fleet.hold("ADD", "d")
        driver = fleet.status()["router"]
        fleet.router = fleet.routers[1]
        status = fleet.wait_for("it knows of the progress", lambda status: status.get("move", {}).get("moved"))
        assert status["driver"] == driver != status["router"]
        traffic.go_on()
        fleet.abort()
        traffic.go_on()
    assert not fleet.shards["d"].keys()
    fleet.check_placement()
    wait_until(lambda: fleet.etcd.get(DRIVER) is None, "the lead is given up")


def test_of_two_changes_at_once_one_wins_and_the_other_is_told_why(network):
    fleet = Fleet(network)
    changes = {"add d": ("ADD", "d", fleet.shards["d"].address), "remove b": ("REMOVE", "b")}
    with Traffic(Balancer(fleet.routers), 0) as traffic, ThreadPoolExecutor(2) as threads:
        for _ in range(3):
            replies = dict(zip(changes, threads.map(lambda router, change: router("RING", *change, "RATE", 20),
                                                    fleet.routers[1:], changes.values())))
            (winner,) = [name for name, reply in replies.items() if not isinstance(reply, Error)]
            (refusal,) = [reply for reply in replies.values() if isinstance(reply, Error)]
            assert f'another change, "{winner}", is already in progress' in refusal.text
            traffic.go_on(5)
            assert fleet.abort()["description"] == winner
            fleet.agree()
    fleet.check_placement()


def test_a_refused_change_leaves_the_lead_to_others(network):
    fleet = Fleet(network, routers=2, ballast=100)
    assert "unreachable" in fleet.routers[1]("RING", "ADD", "d", network.address()).text
    assert fleet.etcd.get(DRIVER) is None and fleet.stored()["epoch"] == 1
    fleet.change("ADD", "d")


def test_a_router_joins_in_the_middle_of_a_move(network):
    fleet = Fleet(network)
    balancer = Balancer(fleet.routers)
    with Traffic(balancer, 0) as traffic:
        fleet.hold("ADD", "d")
        balancer.routers = [fleet.join()]
        assert status_of(fleet.routers[-1])["state"] == "moving"
        traffic.go_on()
        balancer.routers = fleet.routers
        fleet.hurry()
        traffic.go_on()
    fleet.check_placement()


def test_a_router_outside_the_fleet_refuses_a_change(network):
    fleet = Fleet(network, routers=2, ballast=100)
    outsider = network.router({name: fleet.shards[name] for name in "abc"})
    assert outsider("DBSIZE") == 0
    assert "would not learn of the change" in fleet.router("RING", "REMOVE", "b").text


def test_a_blocked_client_of_another_router_follows_its_key(network):
    fleet = Fleet(network, routers=2, ballast=100)
    (key,) = fleet.keys_bound_for_d(1)
    fleet.agree()
    waiter = fleet.routers[1].client()
    waiter.send("BLPOP", key, 0)
    wait_until(lambda: any(shard.blocked_clients() for shard in fleet.shards.values()))
    fleet.change("ADD", "d")
    assert fleet.router("RPUSH", key, "job") == 1
    assert waiter.read() == [key.encode(), b"job"]


def test_a_new_shard_gets_the_scripts_that_any_router_knows(network):
    fleet = Fleet(network, routers=2, ballast=100)
    sha = fleet.routers[1]("SCRIPT", "LOAD", "return 7")
    fleet.change("ADD", "d")
    assert fleet.router("EVALSHA", sha, 1, fleet.key_on("d")) == 7


def test_a_script_on_tagged_keys_goes_on_once_the_driver_has_moved_those(network):
    fleet = Fleet(network, routers=2, timeout="10s")
    (key,) = fleet.keys_bound_for_d(1, "{{{}}}:declared")
    assert fleet.router("SET", key + ":not", "found") == "OK"
    fleet.hold("ADD", "d")
    assert fleet.routers[1]("EVAL", "return redis.call('GET', KEYS[1] .. ':not')", 1, key) == b"found"
    assert fleet.status()["state"] == "moving"


def test_counts_and_flushes_on_one_router_are_exact_while_another_moves_keys(network):
    fleet = Fleet(network, routers=2, ballast=40000)
    client = fleet.routers[1].client()
    assert client("SELECT", 14) == "OK"
    fleet.begin("REMOVE", "b", "RATE", 5000)
    counts = []
    while fleet.status()["state"] != "stable":
        counts += [client("DBSIZE") for _ in range(20)]
    assert counts and set(counts) == {40000}
    fleet.begin("ADD", "b", "RATE", 2000)
    fleet.wait_for("keys move", lambda status: status["move"]["moved"])
    assert client("FLUSHDB") == "OK"
    fleet.finish()
    assert client("DBSIZE") == 0


def test_the_hold_of_a_router_that_died_ends_by_itself(network):
    fleet = Fleet(network, routers=2)
    doomed = fleet.join(timeout="3s")
    (lease,) = (item.lease for item in fleet.etcd.items(ROUTERS + status_of(doomed)["router"]).values())
    fleet.hold("REMOVE", "b")
    fleet.agree()
    fleet.shards["c"].freeze()
    doomed.client().send("DBSIZE")
    wait_until(lambda: in_db(fleet.shards["b"], RESERVED_DB, "SCARD", MARK + ":holds"), "the source is held")
    doomed.kill()
    fleet.etcd.revoke(lease)
    fleet.shards["c"].thaw()
    fleet.hurry()
    fleet.check_placement()
    assert in_db(fleet.shards["b"], RESERVED_DB, "KEYS", MARK + ":hold*") == []


def test_no_move_drops_a_lost_shard_on_every_router(network):
    fleet = Fleet(network, ballast=100)
    key = fleet.key_on("b")
    fleet.shards["b"].kill()
    fleet.change("REMOVE", "b", "NO-MOVE")
    fleet.agree()
    assert [router("INCR", key) for router in fleet.routers] == [1, 2, 3]
    wait_until(lambda: f"{fleet.shards['b'].address}) has not taken the mark" in fleet.router.log(), "it is logged")


def test_the_shards_are_marked_with_the_epoch_that_ended_the_change(network):
    fleet = Fleet(network, ballast=100)
    fleet.change("REMOVE", "b")
    stored = fleet.stored()
    for name in "abc":
        assert in_db(fleet.shards[name], RESERVED_DB, "HMGET", MARK, "ring", "epoch") == [
            stored["ring_id"].encode(), b"%d" % stored["epoch"]]


def test_the_admin_program_lists_the_routers_and_follows_a_change_from_any(network):
    fleet = Fleet(network)
    fleet.hold("ADD", "d")
    wait_until(lambda: {row["epoch"] for row in fleet.status()["routers"]} == {3}, "all have said that they move")
    rows = fleet.routers[1].admin("status").stdout.split("ROUTER")[1].splitlines()[1:]
    notes = {int(row.split()[1].rsplit(":")[1]): " ".join(row.split()[2:]) for row in rows}
    assert notes == dict(zip((router.port for router in fleet.routers), ["3 driver", "3 this one", "3"]))
    result = fleet.routers[2].admin("--json", "abort")
    assert result.returncode == 0 and json.loads(result.stdout)["outcome"] == "aborted"
