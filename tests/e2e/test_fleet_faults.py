"""Routers that die, freeze or are cut off, and an etcd that is down, cause no wrong reply and no misplaced write."""
import json
import re
import urllib.error
import urllib.request

import pytest

from harness import Error, wait_until
from harness.changes import MARK, RESERVED_DB, in_db
from harness.changing import SEEDS
from harness.fleet import DRIVER, ROUTERS, TOPOLOGY, Balancer, Fleet, status_of
from harness.traffic import Traffic

HASTY = {"lease": "2s", "fence_after": "500ms"}


def readiness(address):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://{address}/readyz") as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def kill_driver(fleet):
    driver = fleet.driver()
    driver.kill()
    fleet.end_lease(DRIVER)
    fleet.router = next(router for router in fleet.routers if router.running)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("placement, threads", [("native", 1), pytest.param("ketama", 2, marks=pytest.mark.threaded)])
@pytest.mark.parametrize("phase", ["checking", "preparing", "moving", "aborting"])
def test_another_router_takes_over_from_a_killed_driver(network, phase, placement, threads, seed):
    fleet = Fleet(network, threads=threads, ring={"placement": placement})
    _, relay = fleet.join_through_relay()  # the driver waits for it while its answers are held
    with Traffic(Balancer(fleet.routers[:3]), seed, faults=True) as traffic:
        if phase == "checking":
            fleet.shards["d"].freeze()
            fleet.client().send("RING", "ADD", "d", fleet.shards["d"].address)
            kill_driver(fleet)
            fleet.shards["d"].thaw()
            assert fleet.stored()["epoch"] == 1
            fleet.begin("ADD", "d")
        elif phase == "preparing":
            relay.hold()
            fleet.begin("ADD", "d")
            assert fleet.stored()["state"] == "preparing"
            kill_driver(fleet)
            relay.release()
        elif phase == "moving":
            fleet.hold("ADD", "d")
            for _ in range(2):
                kill_driver(fleet)
                traffic.go_on(5)
            assert fleet.stored()["state"] == "moving"
        else:
            fleet.hold("ADD", "d")
            relay.hold()
            assert not isinstance(fleet.router("RING", "ABORT"), Error)
            wait_until(lambda: fleet.stored()["state"] == "preparing", "the way back is being prepared")
            kill_driver(fleet)
            relay.release()
        fleet.finish("aborted") if phase == "aborting" else fleet.hurry()
        traffic.go_on()
    fleet.agree()
    assert bool(fleet.shards["d"].keys()) == (phase != "aborting")
    fleet.check_placement()


def test_a_driver_killed_before_it_has_marked_the_end_leaves_a_whole_ring(network):
    fleet = Fleet(network)
    _, relay = fleet.join_through_relay()
    with Traffic(Balancer(fleet.routers), 0, faults=True) as traffic:
        fleet.hold("ADD", "d")
        relay.hold()
        fleet.router = fleet.routers[1]
        fleet.hurry()
        assert in_db(fleet.shards["a"], RESERVED_DB, "HGET", MARK, "epoch") == b"2"
        kill_driver(fleet)
        relay.release()
        traffic.go_on()
        fleet.change("REMOVE", "b")
    fleet.check_placement()


def test_the_lead_of_a_dead_driver_ends_by_itself(network):
    fleet = Fleet(network, fleet=HASTY)
    fleet.hold("ADD", "d")
    fleet.driver().kill()
    fleet.router = fleet.routers[1] if fleet.routers[1].running else fleet.routers[2]
    fleet.hurry()
    fleet.check_placement()
    assert len(fleet.etcd.items(ROUTERS)) == 2


def test_a_driver_that_is_stopped_hands_over_at_once(network):
    fleet = Fleet(network, fleet={"lease": "300s"})
    fleet.hold("ADD", "d")
    fleet.router.stop()
    fleet.router = fleet.routers[1]
    assert len(fleet.etcd.items(ROUTERS)) == 2
    fleet.hurry()
    fleet.check_placement()


@pytest.mark.parametrize("role", ["follower", "driver"])
@pytest.mark.parametrize("mark", ["kept", "lost"])
def test_a_router_frozen_through_a_whole_move_writes_nothing_to_old_owners(network, role, mark):
    fleet = Fleet(network, routers=2)
    keys = fleet.keys_bound_for_d(20)
    frozen, relay = fleet.join_through_relay()
    for router in fleet.routers[:2]:
        router.settings["fleet"]["fence_after"] = "1s"
        router.restart()
    clients = [frozen.client() for _ in keys]
    assert [client("INCR", key) for client, key in zip(clients, keys)] == [1] * len(keys)
    with Traffic(Balancer(fleet.routers[:2]), 0, faults=True) as traffic:
        if role == "driver":
            fleet.router = frozen
            fleet.hold("ADD", "d")
            fleet.router = fleet.routers[0]
        frozen.freeze()
        relay.hold("replies")  # so that it meets its clients before it meets the news
        for client, key in zip(clients, keys):
            client.send("INCR", key)
        if role == "driver":
            fleet.end_lease(DRIVER)
            fleet.abort()
        else:
            fleet.change("ADD", "d")
        traffic.go_on()
    for shard in fleet.shards.values() if mark == "lost" else ():
        assert in_db(shard, RESERVED_DB, "DEL", MARK) == 1
    frozen.thaw()
    replies = [client.read() for client in clients]
    fleet.check_placement()
    replies += frozen.client().pipeline(("INCR", key) for key in keys)
    fenced = re.compile("was lost: it closed the connection|is behind its fleet|cannot confirm its ring")
    assert [reply for reply in replies if not (isinstance(reply, Error) and fenced.search(reply.text))] == []
    relay.release()
    fleet.agree()
    assert [client("INCR", key) for client, key in zip(clients, keys)] == [2] * len(keys)
    fleet.check_placement()


@pytest.mark.parametrize("seed", SEEDS)
def test_clients_of_a_frozen_router_get_no_wrong_reply_when_it_wakes(network, seed):
    fleet = Fleet(network, fleet=HASTY, threads=2)
    with Traffic(Balancer(fleet.routers), seed, faults=True, clients=6) as traffic:
        for change in [("ADD", "d"), ("REMOVE", "b"), ("ADD", "b")]:
            fleet.routers[2].freeze()
            fleet.change(*change)
            fleet.routers[2].thaw()
            fleet.agree()
            traffic.go_on()
    fleet.check_placement()


def test_a_router_cut_off_from_etcd_serves_until_it_is_fenced_and_then_catches_up(network):
    fleet = Fleet(network, routers=2, fleet=HASTY)
    metrics = network.address()
    cut_off, relay = fleet.join_through_relay(metrics={"listen": metrics})
    relay.hold()
    relay.hold("replies")
    wait_until(lambda: status_of(cut_off)["warnings"], "it notices")
    assert cut_off("SET", "key", 1) == "OK" and readiness(metrics) == (200, "ok\n")
    assert "etcd" in cut_off("RING", "REMOVE", "b").text
    with Traffic(Balancer(fleet.routers), 0, faults=True) as traffic:
        fleet.change("ADD", "d")
        traffic.go_on()
        wait_until(lambda: readiness(metrics) == (503, "this router is behind its fleet\n"), "it is not ready")
        assert "behind its fleet" in cut_off("GET", "key").text
        fleet.etcd.compact()
        for link in relay.links:
            link.cut()
        relay.release()
        fleet.agree()
        assert readiness(metrics) == (200, "ok\n") and cut_off("GET", "key") == b"1"
        traffic.go_on()
    wait_until(lambda: len(fleet.status()["routers"]) == 3, "it is listed again")
    fleet.check_placement()


@pytest.mark.parametrize("role", ["follower", "driver"])
def test_a_router_cut_off_from_the_shards_holds_no_change_up_and_its_late_writes_are_void(network, role):
    fleet = Fleet(network, routers=2, fleet=HASTY)
    (key,) = fleet.keys_bound_for_d(1)
    source = fleet.owner(key)
    relay = network.relay(fleet.shards[source].address)
    cut_off = fleet.join(shards={source: relay}, timeout="1s")
    assert cut_off("SET", key, "first") == "OK"
    if role == "driver":
        fleet.hold("ADD", "d")
        fleet.routers[1].freeze()
        kill_driver(fleet)
        assert fleet.driver() is cut_off
        fleet.routers[1].thaw()
    relay.hold()
    assert f"shard {source} ({relay.address}) timed out" in cut_off("SET", key, "late").text
    fleet.hurry() if role == "driver" else fleet.change("ADD", "d")
    relay.release()
    fleet.agree()
    assert [router("GET", key) for router in fleet.routers if router.running] == [b"first"] * (3 - (role == "driver"))
    fleet.check_placement()


def test_while_etcd_is_down_traffic_goes_on_and_changes_are_refused(network):
    fleet = Fleet(network)
    with Traffic(Balancer(fleet.routers), 0) as traffic:
        fleet.etcd.kill()
        traffic.go_on()
        assert fleet.etcd.address in fleet.router("RING", "REMOVE", "b").text
        assert "etcd" in fleet.status()["warnings"][0]
        fleet.etcd.start()
        fleet.change("REMOVE", "b")
        traffic.go_on()
    fleet.check_placement()


@pytest.mark.parametrize("fault", ["killed", "frozen", "wiped"])
def test_a_move_ends_when_etcd_is_back(network, fault):
    fleet = Fleet(network, fleet={"lease": "8s"})
    with Traffic(Balancer(fleet.routers), 0) as traffic:
        fleet.hold("ADD", "d")
        fleet.agree()
        fleet.etcd.freeze() if fault == "frozen" else fleet.etcd.kill()
        traffic.go_on()
        fleet.touch_all()
        fleet.wait_for("only etcd is missing", lambda status: "etcd" in (status["move"]["paused"] or ""))
        traffic.go_on()
        {"killed": fleet.etcd.start, "frozen": fleet.etcd.thaw, "wiped": fleet.etcd.wipe}[fault]()
        fleet.finish()
        traffic.go_on()
    fleet.agree()
    fleet.check_placement()


def test_a_fleet_outlives_the_loss_of_etcds_leader(network):
    fleet = Fleet(network, etcd=network.etcd_cluster())
    with Traffic(Balancer(fleet.routers), 0) as traffic:
        fleet.hold("ADD", "d")
        fleet.etcd.leader().kill()
        traffic.go_on()
        fleet.etcd.wait()
        fleet.hurry()
    fleet.agree()
    fleet.check_placement()


def test_a_lost_mark_is_written_back_and_needs_etcd_for_that(network):
    fleet = Fleet(network, routers=1, ballast=10)
    key = fleet.key_on("a")
    fleet.shards["a"].restart()
    wait_until(lambda: fleet.router("SET", key, 1) == "OK", "the shard is in use again")
    wait_until(lambda: in_db(fleet.shards["a"], RESERVED_DB, "HGET", MARK, "epoch") == b"1", "the mark is back")
    fleet.etcd.kill()
    fleet.shards["a"].restart()
    wait_until(lambda: "has no epoch mark" in getattr(fleet.router("SET", key, 2), "text", ""), "it is refused")
    assert not fleet.shards["a"].keys()
    fleet.etcd.start()
    wait_until(lambda: fleet.router("SET", key, 3) == "OK", "the shard is in use again")


@pytest.mark.parametrize("damage, cause", [
    (lambda text: text[:40], "is damaged"),
    (lambda text: json.dumps(json.loads(text) | {"format": 2}), "from a newer treering")])
def test_a_record_that_cannot_be_read_refuses_changes_and_is_left_alone(network, damage, cause):
    fleet = Fleet(network, routers=1, ballast=10)
    whole = fleet.etcd.get(TOPOLOGY)
    fleet.etcd.put(TOPOLOGY, damage(whole))
    assert cause in fleet.router("RING", "REMOVE", "b").text
    assert fleet.router("SET", "key", 1) == "OK" and fleet.etcd.get(TOPOLOGY) == damage(whole)
    with pytest.raises(AssertionError, match=cause):
        fleet.join()
    network.routers[-1].process = None
    fleet.etcd.put(TOPOLOGY, whole)
    fleet.change("REMOVE", "b")
