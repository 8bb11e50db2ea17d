"""Pops from several shards, while clients leave, shards fail and the ring changes."""
import signal
from pathlib import Path

import pytest

from harness import Cluster, Error, wait_until
from harness.atomic import Trap
from harness.changing import ChangingRing
from harness.hot import LONG_LEASE, heat
from harness.redis_server import HAS_7_0
from harness.versions import needs_redis
from test_pops import GROUP_READ, POPS, Keys, await_waiting, start_waiting
from test_sentinel import fail_over, table, watched_pair

PERMISSIONS = (Path(__file__).parent / "golden/18ccb90/permissions.txt").read_text().split()


def fill_up(shard):
    shard.configure({"maxmemory-policy": "noeviction", "maxmemory": 1})


def hold_pop(cluster, client, command):
    """Sends a command whose first key is on shard a, and keeps the shard's reply from the router."""
    shard, relay, name = cluster.shards["a"], cluster.relays["a"], command[0].lower()
    assert client("STRLEN", cluster.key_on("a", "marker")) == 0
    trap, before = Trap(relay, command[0].encode()), shard.calls(name)
    client.send(*command)
    link = trap.sprung()
    link.replies.hold()
    link.requests.release()
    wait_until(lambda: shard.calls(name) > before, "the shard has popped")
    return link


@pytest.mark.parametrize("backlog", [0, 1 << 20])
@pytest.mark.parametrize("leave", ["close", "reset", "half_close", "killed"])
def test_a_client_that_has_gone_takes_nothing_and_the_next_is_served(cluster, client, leave, backlog):
    keys, gone = Keys(cluster), cluster.client()
    its_id = gone("CLIENT", "ID")
    gone.send(*keys("BLPOP A B 0"))
    gone.send("SET", "after", "x" * backlog)
    await_waiting(cluster.router, 1)
    next_one = start_waiting(cluster.router, keys("BLPOP A B 0"), 2)
    client("CLIENT", "KILL", "ID", its_id) if leave == "killed" else getattr(gone, leave)()
    await_waiting(cluster.router, 1)
    client("RPUSH", keys.b, "x", "y")
    assert next_one.read() == [keys.b.encode(), b"x"]
    assert client.pipeline([("LLEN", keys.b), ("EXISTS", "after")]) == [1, 0]


@pytest.mark.parametrize("protocol, leave, full", [(2, "close", False), (3, "reset", False), (2, "half_close", False),
                                                   (3, "close", True)])
def test_what_was_popped_for_a_client_that_leaves_goes_back_in_its_order(network, protocol, leave, full):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys, shard = Keys(cluster), cluster.shards["a"]
    direct = shard.client()
    for command, feed in POPS:
        direct.pipeline([("CONFIG", "SET", "maxmemory", 0), ("FLUSHDB",), keys(feed, key=keys.a)])
        before, client = keys.contents(direct), cluster.client(protocol=protocol)
        link = hold_pop(cluster, client, keys(command))
        assert keys.contents(direct) != before
        if full:
            fill_up(shard)
        getattr(client, leave)()
        assert cluster.router("PING") == "PONG"  # by now its one thread has seen the client leave
        link.replies.release()
        wait_until(lambda: keys.contents(direct) == before, f"{command} is undone")


def test_a_client_that_sent_much_during_its_first_round_is_seen_to_leave(network):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys, client = Keys(cluster), cluster.client()
    its_id = client("CLIENT", "ID")
    link = hold_pop(cluster, client, keys("BLPOP A B 0"))
    client.send("SET", "after", "x" * 100_000)
    wait_until(lambda: int(cluster.router("CLIENT", "LIST", "ID", its_id).split(b"qbuf=")[1].split()[0]) >= 64 << 10,
               "the router has stopped reading")
    link.replies.release()
    await_waiting(cluster.router, 1)
    client.close()
    await_waiting(cluster.router, 0)


@needs_redis(7, 0)
def test_a_hot_list_that_is_read_between_two_tries_is_not_remembered_past_the_pop(network):
    cluster = network.cluster(3, threads=1, relayed=True, hot={"lease": LONG_LEASE, "memory": "8mb"})
    keys, client, reader = Keys(cluster), cluster.client(), cluster.client()
    client("RPUSH", keys.b, *range(5))
    heat(cluster, reader, ("LLEN", keys.b), 5)
    link = hold_pop(cluster, client, keys("LMPOP 2 A B LEFT"))
    assert reader.pipeline([("LLEN", keys.b)] * 20) == [5] * 20
    # Without the shard's report of the change, the router has only its own record of the write.
    cluster.relays["b"].link_that_carried(b"TRACKING").replies.hold()
    link.replies.release()
    assert client.read() == [keys.b.encode(), [b"0"]]
    reader.send("LLEN", keys.b)
    assert cluster.router("PING") == "PONG"
    cluster.relays["b"].release()
    assert reader.read() == 4


def test_a_large_element_goes_back_when_its_client_is_killed(network):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys, client, large = Keys(cluster), cluster.client(), b"x" * (3 << 20)
    its_id = client("CLIENT", "ID")
    cluster.shards["a"]("RPUSH", keys.a, large)
    link = hold_pop(cluster, client, keys("BLPOP A B 0"))
    assert cluster.router("CLIENT", "KILL", "ID", its_id) == 1
    link.replies.release()
    wait_until(lambda: cluster.shards["a"]("LRANGE", keys.a, 0, -1) == [large], "it is back")


def test_a_router_that_stops_delivers_what_it_has_popped_and_tells_those_who_wait(network):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys, client = Keys(cluster), cluster.client()
    waiter = start_waiting(cluster.router, keys("BLPOP B C 0"))
    cluster.shards["a"]("RPUSH", keys.a, "x")
    link = hold_pop(cluster, client, keys("BLPOP A B 0"))
    cluster.router.process.send_signal(signal.SIGTERM)
    assert waiter.read() == Error("UNBLOCKED the router is stopping; connect again")
    link.replies.release()
    assert client.read() == [keys.a.encode(), b"x"]
    assert cluster.router.process.wait() == 0


def test_client_unblock_does_not_take_an_element_that_is_on_its_way(network):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys, client, admin = Keys(cluster), cluster.client(), cluster.client()
    its_id = client("CLIENT", "ID")
    cluster.shards["a"]("RPUSH", keys.a, "x")
    link = hold_pop(cluster, client, keys("BLPOP A B 0"))
    admin.send("CLIENT", "UNBLOCK", its_id)
    assert cluster.router("PING") == "PONG"
    link.replies.release()
    assert [client.read(), admin.read()] == [[keys.a.encode(), b"x"], 0]


@pytest.mark.parametrize("protocol", [2, 3])
def test_the_queues_of_full_shards_can_be_drained(network, protocol):
    cluster = network.cluster(3)
    keys = Keys(cluster)

    def replies(server, servers):
        client, seen = server.client(protocol=protocol), []
        for command, feed in [*POPS, GROUP_READ]:
            client("FLUSHDB")
            if command.startswith("X"):
                keys.make_groups(client)
            client.pipeline(keys(feed, key=key) for key in (keys.c, keys.d))
            for each in servers:
                fill_up(each)
            seen += client.pipeline([keys(command, "-1"), *[keys(command, 0.002)] * 7], raw=True)
            for each in servers:
                each.configure({"maxmemory": 0})
        return seen

    assert replies(cluster.router, cluster.shards.values()) == replies(plain := network.redis(), [plain])


def test_a_pop_needs_only_the_routers_permissions_and_its_own(network):
    own = ["+blpop", "+bzpopmax", "+xreadgroup", *(["+blmpop"] if HAS_7_0 else [])]
    rules = [rule for rule in PERMISSIONS if HAS_7_0 or "function" not in rule]
    shards = {name: network.redis() for name in "abc"}
    for shard in shards.values():
        assert shard("ACL", "SETUSER", "router", "on", ">secret", *rules, *own) == "OK"
    cluster = Cluster(network.router(shards, backend={"username": "router", "password": "secret"}), shards)
    keys = Keys(cluster)
    for command, feed in [each for each in [*POPS, GROUP_READ] if f"+{each[0].split()[0].lower()}" in own]:
        shards["b"]("FLUSHDB")
        for key in keys.all if command.startswith("X") else []:
            shards[cluster.owner(key)]("XGROUP", "CREATE", key, "g", 0, "MKSTREAM")
        client = start_waiting(cluster.router, keys(command))
        shards["b"](*keys(feed, key=keys.b))
        assert keys.b.encode() in client.read_raw().split(b"\r\n")


def test_a_shard_that_forbids_tracking_is_polled_with_a_warning(network):
    cluster = network.cluster(3)
    keys, shard = Keys(cluster), cluster.shards["b"]
    rules = ["-client", *(f"+client|{each}" for each in ["setname", "info", "list", "kill", "unblock"])]
    assert shard("ACL", "SETUSER", "default", *rules) == "OK"
    waiting = [start_waiting(cluster.router, keys("BLPOP A B 0"), count) for count in (1, 2, 3)]
    wait_until(lambda: "without CLIENT TRACKING, pops that wait" in cluster.router.log(), "it has warned")
    shard("RPUSH", keys.b, "x", "x", "x")
    assert [each.read() for each in waiting] == [[keys.b.encode(), b"x"]] * 3


@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_a_down_shard_fails_a_new_pop_only_if_no_earlier_key_has_anything(network, fault):
    cluster = network.cluster(3, timeout="500ms")
    keys, client = Keys(cluster), cluster.client()
    client.pipeline([("RPUSH", keys.b, "x"), ("RPUSH", keys.d, "y")])
    getattr(cluster.shards["c"], fault)()
    assert client(*keys("BLPOP A B C D 0")) == [keys.b.encode(), b"x"]
    assert cluster.blames("c", client(*keys("BLPOP A B C D 0")))
    assert cluster.blames("c", client(*keys("BLPOP C D 0")))
    assert client("LLEN", keys.d) == 1


def test_xreadgroup_reads_nothing_while_one_of_its_shards_is_down(network):
    cluster = network.cluster(3)
    keys, client = Keys(cluster), cluster.client()
    keys.make_groups(client)
    client("XADD", keys.a, "1-1", "f", "v")
    cluster.shards["c"].kill()
    assert cluster.blames("c", client(*keys(GROUP_READ[0])))
    assert client("XPENDING", keys.a, "g")[0] == 0


def test_entries_are_not_hidden_behind_an_error_that_comes_after_the_check(network):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys, client, shard = Keys(cluster), cluster.client(), cluster.shards["b"]
    keys.make_groups(client)
    client("XADD", keys.a, "1-1", "f", "v")
    link = cluster.relays["b"].link_that_carried(b"XGROUP")
    link.replies.hold()
    client.send(*keys(GROUP_READ[0]))
    wait_until(lambda: shard.calls("xpending"), "the group has been checked")
    shard("DEL", keys.b)
    link.replies.release()
    assert client.read() == [[keys.a.encode(), [[b"1-1", [b"f", b"v"]]]]]
    assert client(*keys(GROUP_READ[0])).startswith("NOGROUP")


def test_waiting_clients_outlast_a_shards_restart_but_get_no_nil_while_it_is_down(network):
    cluster = network.cluster(3)
    keys, shard = Keys(cluster), cluster.shards["b"]
    early = start_waiting(cluster.router, keys("BLPOP B A 0"))
    late = start_waiting(cluster.router, keys("BLPOP C B 0"), 2)
    timed = start_waiting(cluster.router, keys("BLPOP B C 2"), 3)
    shard.kill()
    assert cluster.blames("b", timed.read())
    cluster.router("RPUSH", keys.a, "x")
    assert early.read() == [keys.a.encode(), b"x"]
    shard.start()
    shard("RPUSH", keys.b, "y")
    assert late.read() == [keys.b.encode(), b"y"]


def test_a_waiting_client_follows_a_failover(network):
    primary, replica, watcher = watched_pair(network)
    other = network.redis()
    cluster = Cluster(network.router(shard=[table(watcher), {"name": "b", "address": other.address}]), {})
    key = cluster.key_on("a")
    wait_until(lambda: cluster.router("EXISTS", key) == 0, "the primary is known")
    client = start_waiting(cluster.router, ("BLPOP", cluster.key_on("b"), key, 0))
    wait_until(lambda: primary.calls("type"), "the key is watched")
    fail_over(watcher)
    wait_until(lambda: replica("RPUSH", key, "x") == 1, "the replica has taken over")
    assert client.read() == [key.encode(), b"x"]


def test_waiting_clients_hold_up_no_ring_change_and_follow_their_keys_there_and_back(network):
    ring = ChangingRing(network, ballast=600)
    items, stream = ring.keys_bound_for_d(2)
    others = [ring.key_on("b" if ring.owner(key) == "a" else "a", f"beside {key}") for key in (items, stream)]
    writer = ring.client()
    for key in (stream, others[1]):
        assert writer("XGROUP", "CREATE", key, "g", "$", "MKSTREAM") == "OK"
    changes = [lambda: ring.hold("ADD", "d"), ring.abort, lambda: ring.change("ADD", "d"),
               lambda: ring.change("REMOVE", "d")]
    for n, change in enumerate(changes, 1):
        popper = start_waiting(ring.router, ("BLPOP", others[0], items, 0))
        reader = start_waiting(ring.router, ("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", others[1], stream,
                                             ">", ">"), 2)
        change()
        writer.pipeline([("RPUSH", items, "x"), ("XADD", stream, f"{n}-0", "f", "v")])
        assert popper.read() == [items.encode(), b"x"]
        assert reader.read() == [[stream.encode(), [[b"%d-0" % n, [b"f", b"v"]]]]]
    ring.check_placement()


def keys_that_d_parts(ring):
    """Two keys of one shard, of which adding d moves the first."""
    candidates = [f"{n}:queue" for n in range(200)]
    before = ring.owners(candidates)
    ring.change("ADD", "d")
    paths = list(zip(before, ring.owners(candidates)))
    ring.change("REMOVE", "d")
    return candidates[paths.index(("a", "d"))], candidates[paths.index(("a", "a"))]


def test_a_client_that_is_blocked_on_one_shard_goes_on_waiting_when_its_keys_part(network):
    ring = ChangingRing(network, ballast=10)
    moving, staying = keys_that_d_parts(ring)
    client = start_waiting(ring.router, ("BLPOP", staying, moving, 100))
    ring.change("ADD", "d")
    await_waiting(ring.router, 1)
    ring.router("RPUSH", moving, "x")
    assert client.read() == [moving.encode(), b"x"]


def test_a_blocking_move_goes_on_waiting_when_its_keys_come_together(network):
    ring = ChangingRing(network, ballast=10)
    moving, staying = keys_that_d_parts(ring)
    ring.change("ADD", "d")
    client = start_waiting(ring.router, ("BRPOPLPUSH", moving, staying, 0))
    ring.change("REMOVE", "d")
    ring.router("RPUSH", moving, "x")
    assert [client.read(), ring.router("LRANGE", staying, 0, -1)] == [b"x", [b"x"]]


def test_a_ring_change_waits_for_a_pop_that_is_in_flight(network):
    ring = ChangingRing(network, ballast=10, threads=1, relayed=True)
    moving, _ = keys_that_d_parts(ring)
    client = start_waiting(ring.router, ("BLPOP", ring.key_on("b"), moving, 0))
    wait_until(lambda: ring.shards["a"].calls("type"), "the key is watched")
    assert ring.router("STRLEN", moving) == 0
    link = ring.relays["a"].link_that_carried(b"STRLEN")
    link.requests.hold()
    ring.shards["a"]("RPUSH", moving, "x")
    wait_until(lambda: b"BLPOP" in link.requests.waiting, "the pop is on its way")
    await_waiting(ring.router, 1)
    ring.begin("ADD", "d")
    looks = ring.shards["b"].calls("type")
    wait_until(lambda: ring.shards["b"].calls("type") >= looks + 2, "the change has had time to go on")
    assert ring.status()["state"] == "preparing"
    link.requests.release()
    assert client.read() == [moving.encode(), b"x"]
    ring.finish()


def test_a_shard_that_has_stalled_is_sent_no_pop(network):
    cluster = network.cluster(2, timeout="1s")
    first, second, shard = cluster.key_on("a"), cluster.key_on("b"), cluster.shards["a"]
    assert cluster.router("RPUSH", first, "job") == 1
    shard.freeze()
    # No reply of the shard's is recent by then.
    assert cluster.router("BLPOP", second, "0.05") is None
    assert cluster.blames("a", cluster.router("BRPOP", first, second, 30))
    shard.thaw()
    wait_until(lambda: cluster.router("GET", "{" + first + "}") is None, "the shard is back")
    assert shard("LRANGE", first, 0, -1) == [b"job"]
