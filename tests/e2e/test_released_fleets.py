"""A fleet in which a router of release 18ccb90 still runs. Its entry in etcd, as it wrote it, stands in for it."""
import json

import pytest

from harness import Error, wait_until
from harness.fleet import ROUTERS, TOPOLOGY, status_of
from released import GOLDEN, stored
from test_sentinel import sentinel, table


def join_old_router(etcd):
    """Returns its address and its lease. It acknowledges no change, so each is made after `fence_after`."""
    records = json.loads((GOLDEN / "18ccb90/stored/fleet-native-stable.json").read_text())["etcd"]
    key = next(key for key in records if key.startswith(ROUTERS))
    records[key]["value"] |= {"epoch": json.loads(etcd.get(TOPOLOGY))["epoch"], "change": 0, "moved": 0, "conflicts": 0}
    return records[key]["value"]["address"], stored.put_in_etcd(etcd, {key: records[key]})


def start(network, etcd, *tables):
    return network.router(shard=list(tables), fleet=etcd.fleet(lease="20s", fence_after="20ms"), timeout="30s")


def at(name, server, **more):
    return {"name": name, "address": server.address, **more}


def test_changes_that_an_old_router_can_follow_are_made(network):
    etcd = network.etcd()
    router = start(network, etcd, at("a", network.redis()))
    join_old_router(etcd)
    for change in (("add", "b", network.redis().address), ("weight", "b", 2), ("remove", "a")):
        assert (result := router.admin(*change)).returncode == 0, result.stderr
        wait_until(lambda: not status_of(router)["driver"], "the router has given up the lead")


def names_the_old_router(text, address):
    return address in text and "upgrade" in text.lower()


def check_refused_until_it_has_gone(router, etcd, address, lease, change):
    before = etcd.get(TOPOLOGY)
    for options in ([], ["DRY-RUN"]):
        reply = router("RING", *change, *options)
        assert isinstance(reply, Error) and names_the_old_router(reply.text, address), reply
        wait_until(lambda: not status_of(router)["driver"], "the router has given up the lead")
    assert etcd.get(TOPOLOGY) == before
    etcd.revoke(lease)
    assert (result := router.admin(change[0].lower(), *change[1:])).returncode == 0, result.stderr


def test_sentinels_are_not_stored_until_the_old_router_has_gone(network):
    """It would stay on the old primary after a failover, and its clients' writes would be lost there."""
    etcd, primary = network.etcd(), network.redis()
    router = start(network, etcd, at("a", primary))
    address, lease = join_old_router(etcd)
    router.settings["shard"] = [table(sentinel(network, primary))]
    router.restart()

    def are_stored():
        return "sentinels" in json.loads(etcd.get(TOPOLOGY))["shards"][0]
    wait_until(lambda: are_stored() or any(names_the_old_router(text, address)
                                           for text in status_of(router)["warnings"]), "the router has decided")
    assert not are_stored()
    etcd.revoke(lease)
    wait_until(are_stored, "the sentinels are stored")


@pytest.mark.parametrize("before, after", [("address", "sentinels"), ("sentinels", "other sentinels"),
                                           ("sentinels", "no sentinels")])
def test_a_change_that_would_store_other_sentinels_is_refused(network, before, after):
    """A change stores its driver's addresses, and the old router keeps the sentinels that it started with, or none."""
    etcd, primary, other = network.etcd(), network.redis(), at("b", network.redis())
    forms = {"address": at("a", primary), "no sentinels": at("a", primary, sentinels=[]),
             "sentinels": table(sentinel(network, primary)), "other sentinels": table(sentinel(network, primary))}
    router = start(network, etcd, forms[before], other)
    address, lease = join_old_router(etcd)
    router.settings["shard"] = [forms[after], other]
    router.restart()
    wait_until(lambda: all(row["health"] == "up" for row in status_of(router)["shards"]), "the shards are up")
    check_refused_until_it_has_gone(router, etcd, address, lease, ("WEIGHT", "b", 2))


def test_a_shard_with_a_password_of_its_own_is_not_added(network):
    """The old router has one password for all shards, so it could never sign in there."""
    etcd, newcomer = network.etcd(), network.redis("--requirepass", "own")
    router = start(network, etcd, at("a", network.redis()))
    address, lease = join_old_router(etcd)
    router.settings["shard"].append(at("b", newcomer, password="own"))
    router.restart()
    check_refused_until_it_has_gone(router, etcd, address, lease, ("ADD", "b", newcomer.address))
