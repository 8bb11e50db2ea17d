"""What an earlier fault leaves behind in a fleet does no harm later: late messages, old marks, dead connections."""
import json

import pytest

from harness import Error, wait_until
from harness.changes import MARK, RESERVED_DB, in_db
from harness.fleet import DRIVER, ROUTERS, Fleet, status_of


def test_a_replaced_driver_cannot_drop_a_key_that_has_gone_back_meanwhile(network):
    fleet = Fleet(network, routers=1)
    heir = fleet.router
    (key,) = fleet.keys_bound_for_d(1)
    source = fleet.shards[name := fleet.owner(key)]
    _, to_slow_router = fleet.join_through_relay()
    to_source = network.relay(source.address)
    fleet.router = replaced = fleet.join({"lease": "2s"}, shards={name: to_source})
    assert replaced("SET", key, "precious") == "OK"
    fleet.hold("ADD", "d")
    fleet.agree()
    assert replaced("GET", key) == b"precious" and fleet.shards["d"]("EXISTS", key) == 1
    in_db(source, RESERVED_DB, "SADD", f"{MARK}:doubts", f"0 {key}")  # as a MIGRATE that timed out leaves it

    to_slow_router.hold()
    assert not isinstance(replaced("RING", "ABORT"), Error)
    wait_until(lambda: fleet.stored()["state"] == "preparing", "the way back is being prepared")
    to_source.trap = b"$%d\r\n%s\r\n" % (len(key), key.encode())
    to_slow_router.release()
    wait_until(lambda: to_source.trap is None, "the command that drops the key is on its way")
    heir.freeze()
    to_slow_router.hold()  # the change must not end, which would fence that command
    fleet.end_lease(DRIVER)
    wait_until(lambda: len(fleet.etcd.items(ROUTERS)) == 3, "the replaced driver has joined again")
    heir.thaw()
    wait_until(lambda: source("EXISTS", key) == 1, "the key is back")

    late = next(link for link in to_source.links if link.requests.waiting)
    answered = len(late.replies.seen)
    to_source.release()
    wait_until(lambda: len(late.replies.seen) > answered, "the late command has run")
    to_slow_router.release()
    fleet.router = heir
    fleet.finish("aborted")
    assert heir("GET", key) == b"precious"


def test_a_shard_that_restarts_with_an_old_mark_does_not_let_a_fenced_router_in(network):
    fleet = Fleet(network, routers=1, ballast=100, fleet={"fence_after": "500ms"})
    (key,) = fleet.keys_bound_for_d(1)
    owner = fleet.owner(key)
    source = fleet.shards[owner]
    behind, relay = fleet.join_through_relay()
    assert source("SAVE") == "OK"
    relay.hold()
    relay.hold("replies")
    fleet.change("ADD", "d")
    fleet.router.freeze()
    source.restart()
    assert int(in_db(source, RESERVED_DB, "HGET", MARK, "epoch")) == status_of(behind)["epoch"]

    def is_refused():
        reply = behind("SET", key, "lost")
        assert fleet.blames(owner, reply), reply
        return "cannot confirm" in reply.text
    wait_until(is_refused, "it asks etcd in vain")
    fleet.router.thaw()
    wait_until(lambda: not isinstance(fleet.router("DBSIZE"), Error), "the shard is in use again")
    wait_until(lambda: int(in_db(source, RESERVED_DB, "HGET", MARK, "epoch")) == fleet.stored()["epoch"],
               "the mark is up to date")
    assert source("EXISTS", key) == 0


def test_a_router_that_was_fenced_once_is_waited_for_when_it_has_caught_up(network):
    fleet = Fleet(network, routers=1, ballast=100, fleet={"fence_after": "500ms"})
    late, relay = fleet.join_through_relay()

    def times_fenced():
        return fleet.router.log().count("and is fenced")
    late.freeze()
    fleet.change("ADD", "d")
    wait_until(lambda: times_fenced() == 1, "it is given up on, once for the whole change")
    late.thaw()
    wait_until(lambda: {row["epoch"] for row in fleet.status()["routers"]} == {4}, "it has caught up")
    relay.hold()
    fleet.change("REMOVE", "d")
    wait_until(lambda: times_fenced() == 2, "it had its time again")


def test_a_claim_that_lands_after_the_change_has_ended_does_not_keep_the_lead(network):
    fleet = Fleet(network, routers=2, fleet={"fence_after": "500ms"})
    _, relay = fleet.join_through_relay()
    fleet.hold("ADD", "d")
    fleet.agree()
    fleet.routers[1].freeze()
    fleet.routers[0].kill()
    relay.trap = b'"compare":[{'
    fleet.end_lease(DRIVER)
    wait_until(lambda: relay.trap is None, "the claim is on its way")
    late = next(link for link in relay.links if b"CREATE" in link.requests.waiting)
    claim = json.loads(bytes(late.requests.seen).rsplit(b"\r\n\r\n", 1)[1])
    fleet.router = fleet.routers[1]
    fleet.router.thaw()
    wait_until(lambda: late.requests.source_closed, "the router has given up on its claim")
    fleet.hurry()
    fleet.change("REMOVE", "d")
    fleet.agree()
    wait_until(lambda: fleet.etcd.call("kv/txn", **claim).get("succeeded"), "the claim lands")
    wait_until(lambda: fleet.etcd.get(DRIVER) is None, "the lead is given up")
    fleet.change("REMOVE", "b")


def test_a_watch_that_falls_silent_is_replaced(network):
    fleet = Fleet(network, routers=1, ballast=100, fleet={"fence_after": "500ms"})
    deaf, relay = fleet.join_through_relay()
    relay.link_that_carried(b"/v3/watch").replies.hold()
    fleet.change("ADD", "d")
    fleet.agree()
    assert deaf("SET", "key", 1) == "OK"


@pytest.mark.parametrize("options", [(), ("DRY-RUN",)])
def test_a_router_has_the_lead_while_it_checks_a_change(network, options):
    """Two routers' probes could otherwise cross, and each shard would wait for the other."""
    fleet = Fleet(network, routers=2, ballast=100)
    fleet.shards["d"].freeze()
    client = fleet.routers[1].client()
    client.send("RING", "ADD", "d", fleet.shards["d"].address, *options)
    assert fleet.driver() is fleet.routers[1]
    fleet.shards["d"].thaw()
    assert not isinstance(client.read(), Error)
    wait_until(lambda: fleet.etcd.get(DRIVER) is None, "the lead is given up")
