"""A change that is not safe is refused with its reason, and one that cannot go on waits."""
import contextlib
import socketserver
import threading

import pytest

from harness import Error, wait_until
from harness.changes import Changing, in_db
from harness.versions import needs_redis


@pytest.fixture
def ring(network):
    return Changing(network)


def test_bad_words_are_refused(ring):
    free = ring.spare("c").address
    ring.refuses(["ADD", "a", free], "already a shard named a")
    ring.refuses(["ADD", "two words", free], "name")
    ring.refuses(["ADD", b"\xff", free], "UTF-8")
    ring.refuses(["ADD", "c"], "address", "--local")
    ring.refuses(["ADD", "c", "127.0.0.1:0"], "port")
    ring.refuses(["ADD", "c", free, "RATE", 0], "rate")
    ring.refuses(["ADD", "c", free, "FAST"], "FAST")
    ring.refuses(["REMOVE", "z"], 'no shard named "z"')
    ring.refuses(["WEIGHT", "z", 2], 'no shard named "z"')
    ring.refuses(["WEIGHT", "a", 1], "already")
    ring.refuses(["ABORT"], "nothing to abort")
    for weight in (0, -1, "nan", "inf", "1x", "", 4097, 4096):
        ring.refuses(["WEIGHT", "a", weight], "weight")
        ring.refuses(["ADD", "c", free, "WEIGHT", weight], "weight")


def test_an_unfit_server_is_refused(ring, network):
    def refuses(address, *reasons):
        ring.refuses(["ADD", "c", address], *reasons)
    nowhere = network.address()
    refuses(nowhere, nowhere, "refused")
    refuses(ring.shards["a"].address, "already in the ring, as shard a")
    refuses(network.relay(ring.shards["b"].address).address, "already in the ring, as shard b")
    refuses(network.redis("--replicaof", *nowhere.split(":")).address, "replica")
    refuses(network.redis("--databases", 4).address, "DB index")
    refuses(network.redis(host="unix").address, "TCP")
    refuses(network.redis("--maxmemory", 1).address, "lacks the memory")
    refuses(network.router({"x": network.redis()}).address, "shard c")
    used = network.redis()
    in_db(used, 3, "SET", "theirs", 1)
    refuses(used.address, "not empty")
    assert in_db(used, 3, "GET", "theirs") == b"1"


def test_a_server_that_is_not_redis_is_refused(ring):
    class Web(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(1 << 16)
            self.request.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            self.request.recv(1 << 16)
    with socketserver.TCPServer(("127.0.0.1", 0), Web) as web:
        threading.Thread(target=web.serve_forever, args=[0.01], daemon=True).start()
        try:
            ring.refuses(["ADD", "c", "%s:%d" % web.server_address], "shard c", "Redis")
        finally:
            web.shutdown()


@needs_redis(7, 0)
def test_a_new_shard_must_take_the_functions(ring):
    library = "#!lua name=one\nredis.register_function('one', function() return 1 end)"
    assert ring.router("FUNCTION", "LOAD", library) == b"one"
    ring.refuses(["ADD", "c", ring.spare("c", "--rename-command", "FUNCTION", "").address], "cannot take", "functions")
    ring.change("ADD", "c", ring.spare("c").address)
    assert ring.shards["c"]("FCALL", "one", 0) == 1


def test_the_last_shard_stays(network):
    ring = Changing(network, 1)
    ring.refuses(["REMOVE", "a"], "last")
    ring.refuses(["REMOVE", "a", "NO-MOVE"], "last")


def test_a_change_needs_a_state_dir(network):
    cluster = network.cluster(2)
    assert "set state_dir" in cluster.router("RING", "REMOVE", "a").text


def test_a_second_change_is_refused_while_one_runs(ring):
    ring.crawl("WEIGHT", "a", 3)
    assert '"weight a 3", is already in progress' in ring.router("RING", "REMOVE", "b").text
    assert ring.hurry()["description"] == "weight a 3"
    ring.check_keys()


def test_a_source_that_cannot_migrate_or_is_down_is_refused(ring):
    ring.shards["a"]("ACL", "SETUSER", "default", "-migrate")
    ring.refuses(["REMOVE", "a"], "shard a", "cannot MIGRATE")
    ring.shards["a"].kill()
    ring.refuses(["REMOVE", "a"], "shard a")


def test_a_change_that_cannot_be_undone_refuses_abort(ring):
    ring.crawl("ADD", "c", ring.spare("c", "--rename-command", "MIGRATE", "").address)
    assert "cannot be moved back" in ring.router("RING", "ABORT").text
    assert ring.hurry()["outcome"] == "done"


def test_one_slow_probe_does_not_refuse_a_change(network):
    ring = Changing(network, 1, timeout="4s")
    relay = network.relay(ring.spare("b").address)
    relay.trap = b"RESTORE\r\n"
    assert ring.change("ADD", "b", relay.address)["outcome"] == "done"
    assert relay.trap is None


def test_another_router_on_the_shards_is_refused(ring, network):
    other = network.router(ring.shards)
    assert other("DBSIZE") == len(ring.keys)
    ring.refuses(["REMOVE", "a"], "another router")
    other.stop()
    wait_until(lambda: not isinstance(ring.router("RING", "REMOVE", "a"), Error))
    assert ring.ended()["outcome"] == "done"


def test_a_stray_of_unknown_origin_is_refused(network):
    ring = Changing(network, 3)
    ring.change("REMOVE", "c", "NO-MOVE")  # leaves nothing on the others, so it explains no stray
    stray = ring.key_on("a", "stray")
    in_db(ring.shards["b"], 2, "SET", stray, "stale")
    ring.refuses(["REMOVE", "a"], "shard b", stray, "database 2")
    assert in_db(ring.shards["b"], 2, "GET", stray) == b"stale"


def test_what_no_move_left_behind_never_comes_to_life(network):
    ring = Changing(network, 1)
    assert ring.change("ADD", "b", ring.spare("b").address, "NO-MOVE")["moved"] == 0
    left = ring.last_to_leave("a", 1000)
    assert ring.router("EXISTS", *left) == 0 and len(left) > 100

    ring.shards["a"]("SAVE")
    ring.shards["a"].kill()
    ring.refuses(["REMOVE", "b", "NO-MOVE"], "shard a")
    ring.shards["a"].start()
    wait_until(lambda: ring.router("EXISTS", *ring.keys) == len(ring.keys) - len(left))
    wait_until(lambda: not isinstance(ring.router("RING", "REMOVE", "b"), Error))
    ring.ended()
    assert ring.shards["a"].keys() == set(ring.keys) - set(left)


@pytest.mark.parametrize("outcome", ["done", "aborted"])
@pytest.mark.parametrize("fault", ["full destination", "down destination", "down source"])
def test_a_fault_pauses_the_move_until_it_is_gone(network, fault, outcome):
    ring = Changing(network, 1)
    ring.crawl("ADD", "b", ring.spare("b", "--appendonly", "yes").address)
    victim = ring.shards["a" if fault == "down source" else "b"]
    if fault == "full destination":
        victim("CONFIG", "SET", "maxmemory", 1)
        ring.paused(victim.address, "OOM")
    else:
        with contextlib.suppress(ConnectionError):
            victim("SHUTDOWN", "SAVE")
        victim.process.wait()
        ring.paused(victim.address)

    if outcome == "aborted":
        ring.ask("ABORT")
    if not victim.running:
        victim.start()
    elif outcome == "done":
        victim("CONFIG", "SET", "maxmemory", 0)
    if outcome == "done":
        wait_until(lambda: ring.status()["move"]["paused"] is None, "it goes on by itself")
    assert (ring.hurry() if outcome == "done" else ring.ended())["outcome"] == outcome
    ring.check_keys()


def test_an_empty_server_in_place_of_a_lost_destination_lets_an_abort_end(network):
    ring = Changing(network, 1)
    ring.crawl("ADD", "b", ring.spare("b").address)
    ring.shards["b"].kill()
    ring.ask("ABORT")
    ring.paused("shard b")
    spared = ring.shards["a"].keys()
    ring.shards["b"].start()
    assert ring.ended()["outcome"] == "aborted"
    assert ring.placement() == {"a": spared, "b": set()}
