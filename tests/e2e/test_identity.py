"""A server is used only as the shard that it is, and the reserved database hides nothing in silence."""
import contextlib
import re
import socket

import pytest

from harness import Cluster, Redis, wait_until
from harness.address import host_and_port
from harness.changes import RESERVED_DB, Changing, in_db
from harness.fleet import Fleet, status_of
from harness.redis_server import HAS_7_0, ROSTER
from harness.watched import check_health, row, warning_about, with_metrics

RECORD = "treering:shard"


def cluster_node(network, *args):
    """Redis 6.2 has no cluster-port, and takes the port 10,000 above its own."""
    if HAS_7_0:
        return network.redis("--cluster-enabled", "yes", "--cluster-port", host_and_port(network.address())[1], *args)
    while True:
        address = network.address()
        bus = ("127.0.0.1", host_and_port(address)[1] + 10_000)
        with contextlib.suppress(OSError, OverflowError), socket.create_server(bus):
            break
    return network.start(Redis(network.directory(), address, ["--cluster-enabled", "yes", *args]))


def swap_dumps(one, other):
    for shard in (one, other):
        assert shard("SAVE") == "OK"
        shard.kill()
    files = [shard.directory / "dump.rdb" for shard in (one, other)]
    for file, data in zip(files, [file.read_bytes() for file in reversed(files)]):
        file.write_bytes(data)
    for shard in (one, other):
        shard.start()


@pytest.mark.parametrize("stored", [True, False], ids=["state_dir", "no state"])
@pytest.mark.parametrize("restart", [True, False], ids=["restarted", "running"])
def test_swapped_dumps_are_refused_until_they_are_swapped_back(network, stored, restart):
    cluster = network.cluster(3, **with_metrics(network, **({"state_dir": str(network.directory())} if stored else {})))
    router, (a, b, c) = cluster.router, (cluster.key_on(name) for name in "abc")
    assert router("MSET", a, "a", b, "b", c, "c") == "OK"
    swap_dumps(cluster.shards["a"], cluster.shards["b"])
    if restart:
        router.restart()

    check_health(router, "a", "down", "wrong_server", "holds the data of shard b")
    check_health(router, "b", "down", "wrong_server", "holds the data of shard a")
    for command in (("GET", a), ("SET", a, "lost"), ("BLPOP", a, 1)):
        assert cluster.blames("a", reply := router(*command)) and "shard b" in reply.text
    assert router("GET", c) == b"c"
    if stored:
        refusal = router("RING", "ADD", "d", network.redis().address, "DRY-RUN").text
        assert "holds the data of shard" in refusal and not re.search("delete|flush", refusal, re.IGNORECASE)

    swap_dumps(cluster.shards["a"], cluster.shards["b"])
    wait_until(lambda: router("MGET", a, b) == [b"a", b"b"], "the keys are back")


def test_a_router_that_joins_a_fleet_refuses_swapped_dumps(network):
    fleet = Fleet(network, routers=1, ballast=10)
    key = fleet.key_on("a")
    swap_dumps(fleet.shards["a"], fleet.shards["b"])
    assert "holds the data of shard b" in fleet.join()("GET", key).text


def test_data_that_is_swapped_under_open_connections_is_refused_and_the_advice_works(network):
    cluster = network.cluster(2)
    client, key, a, b = cluster.client(), cluster.key_on("a"), cluster.shards["a"], cluster.shards["b"]
    assert client("SET", key, "v") == "OK"
    assert in_db(a, RESERVED_DB, "RESTORE", RECORD, 0, in_db(b, RESERVED_DB, "DUMP", RECORD), "REPLACE") == "OK"

    error = row(cluster.router, "a")["error"]
    wait_until(lambda: cluster.blames("a", client("GET", key)), "the open connection is given up")
    in_db(a, RESERVED_DB, *re.search(r'run "(.*?)"', error)[1].split())
    wait_until(lambda: client("GET", key) == b"v", "the shard serves")


def test_the_record_of_another_ring_refuses_nothing_and_is_kept(network):
    x, y = network.redis(), network.redis()
    first = network.router({"a": x, "b": y}, state_dir=str(network.directory()))
    second = network.router({"a": y, "b": x}, state_dir=str(network.directory()))
    third = network.router({"b": x, "c": y})
    for router in (first, second, third):
        assert [each["health"] for each in status_of(router)["shards"]] == ["up", "up"]
        assert router("MSET", *range(40)) == "OK"
    assert sorted(in_db(x, RESERVED_DB, "HVALS", RECORD)) == [b"a", b"b", b"b"]


def test_a_shard_that_comes_back_empty_is_recorded_again(network):
    cluster = network.cluster(1)
    cluster.shards["a"].restart()
    wait_until(lambda: in_db(cluster.shards["a"], RESERVED_DB, "HVALS", RECORD) == [b"a"])


def test_a_shard_is_recorded_again_after_each_flush(network):
    shard = network.cluster(1).shards["a"]
    for _ in range(4):
        assert shard("FLUSHALL") == "OK"
        wait_until(lambda: in_db(shard, RESERVED_DB, "HVALS", RECORD) == [b"a"])


def test_a_server_that_has_left_the_ring_can_join_under_another_name(network):
    ring = Changing(network, 3)
    ring.change("REMOVE", "c")
    ring.change("ADD", "d", ring.shards["c"].address)
    ring.check_keys()
    assert in_db(ring.shards["c"], RESERVED_DB, "HVALS", RECORD) == [b"d"]


def test_the_record_of_a_shard_that_has_left_refuses_nothing(network):
    ring = Changing(network, 3, keys=1)
    ring.change("REMOVE", "c")
    ring.router.settings["shard"][0]["address"] = ring.router.settings["shard"].pop()["address"]
    ring.router.restart()
    assert row(ring.router, "a")["health"] == "up"
    assert in_db(ring.shards["c"], RESERVED_DB, "HVALS", RECORD) == [b"a"]


def test_no_key_is_moved_to_the_wrong_server(network):
    ring = Changing(network)
    newcomer = ring.spare("c")
    ring.crawl("ADD", "c", newcomer.address)
    (field,) = in_db(newcomer, RESERVED_DB, "HKEYS", RECORD)
    in_db(newcomer, RESERVED_DB, "HSET", RECORD, field, "a")
    ring.paused("holds the data of shard a")
    arrived = newcomer.keys()

    assert "holds the data of shard a" in ring.router("EXISTS", *ring.keys).text
    assert newcomer.keys() == arrived

    in_db(newcomer, RESERVED_DB, "HSET", RECORD, field, "c")
    ring.hurry()
    ring.check_keys()


def test_no_refusal_advises_deleting_keys(network):
    ring = Changing(network, 2)
    assert ring.spare("c")("SET", "precious", 1) == "OK"
    assert ring.shards["a"]("MSET", *(word for key in ring.shards["b"].keys() for word in (key, 1))) == "OK"
    for words, reason in ((("ADD", "c", ring.shards["c"].address), "not empty"), (("REMOVE", "b"), "only copy")):
        refusal = ring.router("RING", *words).text
        assert reason in refusal and not re.search("delete|flush", refusal, re.IGNORECASE)


@pytest.mark.parametrize("forbid", [(), ("INFO",), ("INFO", "HELLO")], ids=["", "without info", "or hello"])
def test_a_redis_cluster_node_is_refused(network, forbid):
    renames = [word for name in forbid for word in ("--rename-command", name, "")]
    node = cluster_node(network, *renames)
    cluster = Cluster(network.router({"a": node}, **with_metrics(network)), {"a": node})
    assert cluster.blames("a", reply := cluster.router("GET", "k")) and "Redis Cluster" in reply.text
    check_health(cluster.router, "a", "down", "wrong_server", "Redis Cluster")


def test_a_redis_cluster_node_cannot_be_added(network):
    ring = Changing(network)
    node = cluster_node(network)
    ring.refuses(("ADD", "c", node.address), "Redis Cluster")


def test_users_keys_in_the_reserved_database_are_warned_of_and_found_again(network):
    shard = network.redis()
    assert in_db(shard, RESERVED_DB, "SET", "copy:mine", "v") == "OK"
    router = network.router({"a": shard})
    warning_about(router, "shard a", "reserved_db", "database 15", "copy:mine")

    router.settings["reserved_db"] = 14
    router.restart()
    assert sorted(in_db(router, RESERVED_DB, "KEYS", "*")) == [b"copy:mine"]
    assert status_of(router)["warnings"] == []


def test_keys_that_appear_in_the_reserved_database_are_warned_of_until_they_go(network):
    ring = Changing(network)
    ring.change("WEIGHT", "a", 2)
    assert not [text for text in status_of(ring.router)["warnings"] if "reserved_db" in text]
    in_db(ring.shards["b"], RESERVED_DB, "SET", "mine", "v")
    warning_about(ring.router, "shard b", "reserved_db", "mine")
    in_db(ring.shards["b"], RESERVED_DB, "DEL", "mine")
    wait_until(lambda: not [text for text in status_of(ring.router)["warnings"] if "reserved_db" in text])


def test_a_restart_with_another_reserved_db_is_warned_of_and_changes_no_ring(network):
    ring = Changing(network)
    ring.router.settings["reserved_db"] = 14
    ring.router.restart()
    warning_about(ring.router, "shard a", "reserved_db is 14", "database 15")
    ring.refuses(("WEIGHT", "a", 2), "reserved_db")
    assert in_db(ring.shards["a"], 14, "KEYS", "*") == [ROSTER]

    for shard in ring.shards.values():
        in_db(shard, RESERVED_DB, "DEL", RECORD)
    assert status_of(ring.router)["warnings"] == []
    ring.change("WEIGHT", "a", 2)
    ring.check_keys()


def test_another_rings_reserved_database_is_no_concern(network):
    ring = Changing(network)
    network.router(ring.shards, reserved_db=14, state_dir=str(network.directory())).stop()
    assert in_db(ring.shards["a"], 14, "EXISTS", RECORD) == 1
    assert status_of(ring.router)["warnings"] == []


def test_a_database_that_the_router_may_not_select_does_not_stop_the_record(network):
    shard = network.redis("--user", "u", "on", ">p", "~*", "&*", "+@all", "-select", "+select|0", "+select|15")
    in_db(shard, 3, "SET", "another tenant's", 1)
    router = network.router({"a": shard}, backend={"username": "u", "password": "p"})
    assert in_db(shard, RESERVED_DB, "HVALS", RECORD) == [b"a"]
    assert "warning" not in router.log()


def test_a_shard_without_the_reserved_database_serves_with_a_warning_and_changes_no_ring(network):
    ring = Changing(network, redis_args=["--databases", 1])
    warning_about(ring.router, "shard a", "reserved_db", "databases 16")
    ring.refuses(("WEIGHT", "a", 2), "reserved_db")
    ring.check_keys()


def test_a_newcomer_without_the_reserved_database_is_refused_by_that_name(network):
    ring = Changing(network)
    ring.refuses(("ADD", "c", network.redis("--databases", 1).address), "shard c", "reserved_db")
