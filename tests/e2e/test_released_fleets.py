"""A fleet in which a router of release 18ccb90 still runs. Its entry in etcd and its connections stand in for it."""
import json

import pytest

from harness import Error, wait_until
from harness.fleet import ROUTERS, TOPOLOGY, status_of
from released import GOLDEN, stored
from test_sentinel import sentinel, table


def join_old_router(etcd, shard):
    """Returns its address and its lease. It acknowledges no change, so each is made after `fence_after`."""
    ring = json.loads(etcd.get(TOPOLOGY))
    records = json.loads((GOLDEN / "18ccb90/stored/fleet-native-stable.json").read_text())["etcd"]
    key = next(key for key in records if key.startswith(ROUTERS))
    entry = records[key]["value"]
    entry |= {"epoch": ring["epoch"], "change": 0, "moved": 0, "conflicts": 0}
    # Its connections: one for its clients' commands, and one for copies of hot keys.
    for db, last, reply in ((0, ("SREM", "k", "m"), 0), (15, ("HMGET", "copy", "f"), [None])):
        naming = ("CLIENT", "SETNAME", f"treering:fleet-{ring['ring_id']}:{entry['id']}")
        assert shard.client().pipeline([naming, ("SELECT", db), last]) == ["OK", "OK", reply]
    return entry["address"], stored.put_in_etcd(etcd, {key: records[key]})


def start(network, etcd, *tables):
    return network.router(shard=list(tables), fleet=etcd.fleet(lease="20s", fence_after="20ms"), timeout="30s")


def at(name, server, **more):
    return {"name": name, "address": server.address, **more}


def test_changes_that_an_old_router_can_follow_are_made(network):
    etcd, shard = network.etcd(), network.redis()
    router = start(network, etcd, at("a", shard))
    join_old_router(etcd, shard)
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


@pytest.mark.parametrize("before, after", [("address", "sentinels"), ("sentinels", "other sentinels"),
                                           ("sentinels", "no sentinels")])
def test_a_shards_sentinels_are_stored_with_a_warning_that_lasts_until_the_old_router_has_gone(network, before, after):
    """It keeps the sentinels that it started with, or none. To hold them back would only strand the other routers."""
    etcd, primary, other = network.etcd(), network.redis(), at("b", network.redis())
    forms = {"address": at("a", primary), "no sentinels": at("a", primary, sentinels=[]),
             "sentinels": table(sentinel(network, primary)), "other sentinels": table(sentinel(network, primary))}
    router = start(network, etcd, forms[before], other)
    address, lease = join_old_router(etcd, primary)
    router.settings["shard"] = [forms[after], other]
    router.restart()
    if before != "address":
        wait_until(lambda: all(row["health"] == "up" for row in status_of(router)["shards"]), "the shards are up")
        assert (result := router.admin("weight", "b", 2)).returncode == 0, result.stderr

    def warns():
        return any(names_the_old_router(text, address) for text in status_of(router)["warnings"])
    wait_until(warns, "the router warns")
    assert json.loads(etcd.get(TOPOLOGY))["shards"][0].get("sentinels", []) == forms[after]["sentinels"]
    etcd.revoke(lease)
    wait_until(lambda: not warns(), "the warning ends")


@pytest.mark.parametrize("with_its_own", ["password", "sentinels"])
def test_a_shard_that_the_old_router_could_not_reach_is_not_added(network, with_its_own):
    """It has one password for all shards, and follows only the sentinels that it started with."""
    etcd, shard = network.etcd(), network.redis()
    if with_its_own == "password":
        newcomer = network.redis("--requirepass", "own")
        form = at("b", newcomer, password="own")
    else:
        newcomer = network.redis()
        form = table(sentinel(network, newcomer)) | {"name": "b"}
    router = start(network, etcd, at("a", shard))
    address, lease = join_old_router(etcd, shard)
    router.settings["shard"].append(form)
    router.restart()
    check_refused_until_it_has_gone(router, etcd, address, lease, ("ADD", "b", newcomer.address))


@pytest.mark.parametrize("last", ["srem", "set"])
def test_a_router_of_this_release_is_not_taken_for_an_old_one(network, last):
    """On a full shard, its health check ends with another command."""
    etcd, shard, newcomer = network.etcd(), network.redis(), network.redis("--requirepass", "own")
    first = start(network, etcd, at("a", shard))
    start(network, etcd, at("a", shard))
    first.settings["shard"].append(at("b", newcomer, password="own"))
    first.restart()
    if last == "set":
        assert shard("SETRANGE", "ballast", 40_000_000, "x") > 0
        shard.configure({"maxmemory": int(shard.info("memory")["used_memory"]) + 1_000_000})
    wait_until(lambda: shard("CLIENT", "LIST").count(f"cmd={last} ".encode()) == 2, "both routers probe the shard")
    reply = first("RING", "ADD", "b", newcomer.address, "DRY-RUN")
    assert not isinstance(reply, Error), reply
