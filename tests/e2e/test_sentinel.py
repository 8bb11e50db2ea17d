"""Shards that are found through real sentinels."""
import json

import pytest

from harness import Cluster, Error, wait_until
from harness.address import host_and_port
from harness.fleet import TOPOLOGY, status_of
from harness.process import Server
from harness.watched import warning_about

NAME = "main"


def sentinel(network, primary, *lines):
    directory, address = network.directory(), network.address()
    (directory / "sentinel.conf").write_text("\n".join([
        "bind 127.0.0.1", f"port {host_and_port(address)[1]}", f"sentinel monitor {NAME} 127.0.0.1 {primary.port} 1",
        f"sentinel failover-timeout {NAME} 3000", *lines, ""]))
    return network.start(Server(["redis-sentinel", directory / "sentinel.conf"], directory, address))


def table(*sentinels, primary=NAME):
    return {"name": "a", "sentinels": [each.address for each in sentinels], "primary": primary}


def await_replica(primary):
    assert primary.client().pipeline([("PUBLISH", "step", ""), ("WAIT", 1, 0)]) == [0, 1]


def watched_pair(network, *primary_args):
    primary = network.redis("--repl-diskless-sync-delay", 0, *primary_args)
    replica = network.redis("--replicaof", "127.0.0.1", primary.port)
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up", "the replica has connected")
    await_replica(primary)
    return primary, replica, sentinel(network, primary)


def fail_over(watcher):
    wait_until(lambda: watcher("SENTINEL", "FAILOVER", NAME) == "OK", "the sentinel knows a replica")


def writes_to(client, server):
    def attempt():
        return client("SET", "{k}where", "here") == "OK" and server("DEL", "{k}where") == 1
    wait_until(attempt, f"writes go to {server.address}")


def await_rounds(watcher):
    def commands():
        return int(watcher("INFO", "stats").split(b"total_commands_processed:")[1].split()[0])
    before, polls = commands(), []
    wait_until(lambda: polls.append(1) or commands() - before - len(polls) >= 6, "the router has asked three times")


def test_a_shard_follows_a_failover_when_its_primary_dies(network):
    primary, replica, watcher = watched_pair(network)
    router = network.router(shard=[table(watcher)])
    client = router.client()
    assert client("SET", "k", "kept") == "OK"
    wait_until(lambda: replica("GET", "k") and watcher("SENTINEL", "REPLICAS", NAME), "the replica can take over")

    primary.kill()
    assert client("GET", "k").startswith(f"ERR shard a ({primary.address}) ")
    assert watcher("SENTINEL", "SET", NAME, "down-after-milliseconds", 500) == "OK"

    wait_until(lambda: client("APPEND", "k", "!") == 5, "the shard serves again")
    assert replica("GET", "k") == b"kept!"
    assert json.loads(router("RING", "JSON", "STATUS"))["shards"][0]["address"] == replica.address


@pytest.mark.threaded
def test_an_old_primary_that_stays_up_gets_no_more_writes_and_subscriptions_move(network):
    # It cannot be made a replica, so nothing on its side tells the router to leave.
    primary, replica, watcher = watched_pair(network, "--rename-command", "SLAVEOF", "")
    router = network.router(shard=[table(watcher)], threads=2)
    clients, blocked, subscriber = [router.client(), router.client()], router.client(), router.client()
    assert [client("INCR", "count") for client in clients] == [1, 2]
    assert subscriber("SUBSCRIBE", "news") == [b"subscribe", b"news", 1]
    blocked.send("BLPOP", "queue", 0)
    wait_until(lambda: primary.blocked_clients() == 1)

    await_replica(primary)
    fail_over(watcher)
    assert "has a new primary" in blocked.read().text
    wait_until(lambda: not any(entry["name"].startswith("treering") for entry in primary.connections()))
    assert [client("INCR", "count") for client in clients] == [3, 4]
    assert (primary("GET", "count"), replica("GET", "count")) == (b"2", b"4")
    assert primary.info("replication")["role"] == "master"
    wait_until(lambda: replica("PUBLISH", "news", "moved") == 1, "the subscription has moved")
    assert subscriber.read() == [b"message", b"news", b"moved"]


def test_a_router_starts_with_its_sentinels_down_and_outlives_them(network):
    primary = network.redis()
    first, second = sentinel(network, primary), sentinel(network, primary)
    first.kill()
    second.kill()
    client = network.router(shard=[table(first, second)]).client()
    reply = client("SET", "k", "v")
    assert reply.startswith("ERR shard a ") and "no known primary" in reply.text

    second.start()
    writes_to(client, primary)
    second.kill()
    primary.restart()
    writes_to(client, primary)


def test_a_frozen_sentinel_holds_up_neither_the_start_nor_the_end(network):
    primary = network.redis()
    frozen, well = sentinel(network, primary), sentinel(network, primary)
    frozen.freeze()
    router = network.router(shard=[table(frozen, well)], timeout="100s")
    writes_to(router.client(), primary)
    router.stop()


def test_a_sentinel_that_is_behind_is_not_believed_even_when_the_primary_is_out_of_reach(network):
    old, new = network.redis(), network.redis()
    behind, current = sentinel(network, old), sentinel(network, new, f"sentinel config-epoch {NAME} 3")
    client = network.router(shard=[table(behind, current)]).client()
    writes_to(client, new)
    current.kill()
    await_rounds(behind)
    assert client("SET", "k", "v") == "OK"
    assert (old("GET", "k"), new("GET", "k")) == (None, b"v")

    new.kill()
    wait_until(lambda: "is unreachable" in client("SET", "k", "v").text)
    await_rounds(behind)
    assert client("SET", "k", "v").startswith(f"ERR shard a ({new.address}) ")


def test_sentinels_that_are_set_up_afresh_are_believed(network):
    old, new = network.redis(), network.redis()
    watcher = sentinel(network, old, f"sentinel config-epoch {NAME} 3")
    client = network.router(shard=[table(watcher)]).client()
    writes_to(client, old)
    assert watcher("SENTINEL", "REMOVE", NAME) == "OK"
    assert watcher("SENTINEL", "MONITOR", NAME, "127.0.0.1", new.port, 1) == "OK"
    writes_to(client, new)


def test_a_name_that_the_sentinels_do_not_know_is_logged(network):
    router = network.router(shard=[table(sentinel(network, network.redis()), primary="typo")])
    wait_until(lambda: '"typo": a sentinel answers: ERR No such master' in router.log())


def test_a_replica_that_the_sentinels_take_for_the_primary_is_not_used(network):
    replica = network.redis("--replicaof", "127.0.0.1", network.redis().port)
    client = network.router(shard=[table(sentinel(network, replica))]).client()
    wait_until(lambda: "is a replica now" in client("GET", "k").text)


def test_a_ring_with_sentinels_is_changed_stored_and_fails_over(network):
    primary, replica, watcher = watched_pair(network)
    joiner = network.redis()
    router = network.router(shard=[table(watcher)], state_dir=str(network.directory()))
    keys = [f"key:{n}" for n in range(400)]
    assert router("MSET", *(word for key in keys for word in (key, key))) == "OK"

    def status():
        return json.loads(router("RING", "JSON", "STATUS"))

    assert not isinstance(reply := router("RING", "ADD", "b", joiner.address, "RATE", 100), Error), reply
    wait_until(lambda: joiner("DBSIZE"), "keys move")
    router.restart()
    await_replica(primary)
    fail_over(watcher)
    wait_until(lambda: status()["shards"][0]["address"] == replica.address, "the router has followed")
    wait_until(lambda: router("MGET", *keys) == [key.encode() for key in keys], "every key is found")
    wait_until(lambda: status()["state"] == "stable", "the move has ended")

    router.restart()
    cluster = Cluster(router, {"a": replica, "b": joiner})
    assert router("MGET", *keys) == [key.encode() for key in keys]
    assert [key for key in keys[::5] if cluster.holders(key) != [cluster.owner(key)]] == []


def test_sentinels_that_stop_answering_are_warned_of(network):
    watcher = sentinel(network, network.redis())
    router = network.router(shard=[table(watcher)])
    watcher.kill()
    warning_about(router, "shard a", "would not be followed in a failover")
    assert router("SET", "k", "v") == "OK"
    watcher.start()
    wait_until(lambda: status_of(router)["warnings"] == [])


@pytest.mark.parametrize("has_file", [False, True], ids=["no shards", "the old address"])
def test_every_router_of_a_fleet_follows_sentinels_that_one_of_them_brings(network, has_file):
    # The old primary goes on taking writes, so one that stays there loses them in silence.
    primary, replica, watcher = watched_pair(network, "--rename-command", "SLAVEOF", "")
    fleet, other = network.etcd().fleet(), network.redis()
    tables = [{"name": "a", "address": primary.address}, {"name": "b", "address": other.address}]
    first = network.router(shard=tables, fleet=fleet, timeout="30s")
    second = network.router(fleet=fleet, timeout="30s", **({"shard": tables} if has_file else {}))
    key, client = Cluster(second, {}).key_on("a"), second.client()
    assert client("SET", key, "before") == "OK"

    first.settings["shard"] = [table(watcher), tables[1]]
    first.restart()
    assert (result := second.admin("weight", "a", 2)).returncode == 0, result.stderr
    assert not [text for text in status_of(first)["warnings"] if "failover" in text]
    await_replica(primary)
    fail_over(watcher)

    wait_until(lambda: client("SET", key, "after") == "OK" and not any(
        entry["name"].startswith("treering") for entry in primary.connections()), "all have left the old primary")
    assert client("SET", key, "kept") == "OK"
    assert replica("GET", key) == first("GET", key) == b"kept"
    second.restart()
    assert second("GET", key) == b"kept"


def test_a_fleet_takes_only_sentinels_that_work_and_can_go_back_to_the_address(network):
    etcd, primary, other = network.etcd(), network.redis(), network.redis()
    watcher = sentinel(network, primary)
    tables = [{"name": "a", "address": primary.address}, {"name": "b", "address": other.address}]
    router = network.router(shard=tables, fleet=etcd.fleet(), timeout="30s")

    def restart_with(first):
        router.settings["shard"] = [first, tables[1]]
        router.restart()

    def stored():
        return json.loads(etcd.get(TOPOLOGY))["shards"][0]
    watcher.kill()
    restart_with(table(watcher))
    warning_about(router, "shard a", "only some routers would follow a failover")
    assert "sentinels" not in stored()
    watcher.start()
    wait_until(lambda: "sentinels" in stored())

    restart_with(tables[0])
    warning_about(router, "shard a", "sentinels = []")
    watcher.kill()
    restart_with(tables[0] | {"sentinels": []})
    assert router.admin("weight", "a", 2).returncode == 0
    assert stored()["address"] == primary.address
