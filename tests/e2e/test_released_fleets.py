"""A fleet in which a router of release 18ccb90 still runs. Its entry in etcd, as it wrote it, stands in for it."""
import json

from harness import wait_until
from harness.fleet import ROUTERS, TOPOLOGY, status_of
from released import GOLDEN, stored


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
