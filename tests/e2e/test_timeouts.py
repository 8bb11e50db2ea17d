"""A request that the router has given up on can neither answer nor overwrite a later one."""
import pytest

from harness import wait_until


def write_newer(client):
    wait_until(lambda: client("SET", "k", "newer") == "OK", "the newer write is acknowledged")


def deliver(link):
    """Lets held requests go on, and returns when the shard is done with their connection."""
    assert b"older" in link.requests.waiting
    link.requests.release()
    wait_until(lambda: link.replies.source_closed, "the shard has closed the old connection")


def hold_lane_of(client, relay, mark):
    wait_until(lambda: client("SET", "mark", mark) == "OK", "the lane is open")
    link = relay.link_that_carried(mark)
    link.requests.hold()
    return link


def test_without_the_router_a_held_write_does_land_on_a_newer_one(network):
    redis = network.redis()
    relay = network.relay(redis.address)
    with relay.client() as client:
        link = hold_lane_of(client, relay, b"first lane")
        client.send("SET", "k", "older")
    relay.link_that_carried(b"older")
    write_newer(redis)
    deliver(link)
    assert redis("GET", "k") == b"older"


def test_a_frozen_shard_times_out_while_the_others_serve(network):
    cluster = network.cluster(2, timeout="1s")
    frozen, healthy = cluster.key_on("a"), cluster.key_on("b")
    client = cluster.client()
    cluster.shards["a"].freeze()

    single, split, served = client.pipeline([("GET", frozen), ("MGET", healthy, frozen), ("INCR", healthy)])

    assert cluster.blames("a", single) and cluster.blames("a", split), (single, split)
    assert served == 1
    cluster.shards["a"].thaw()
    wait_until(lambda: client("GET", frozen) is None, "the shard serves again")


def test_a_late_reply_reaches_no_one(network):
    cluster = network.cluster(1, relayed=True, timeout="1s")
    first, second, relay = cluster.client(), cluster.client(), cluster.relays["a"]
    assert first("MSET", "secret", "for the first", "public", "for anyone") == "OK"
    link = relay.link_that_carried(b"secret")
    link.replies.hold()
    assert cluster.blames("a", first("GET", "secret"))
    wait_until(lambda: b"for the first" in link.replies.waiting, "the late reply is in the relay")

    for client in (second, first):
        client.send("GET", "public")
    link.replies.release()

    for client in (second, first):
        reply = client.read()
        while cluster.blames("a", reply):
            reply = client("GET", "public")
        assert reply == b"for anyone"
        assert client("ECHO", "in step") == b"in step"


def test_an_idle_lane_does_not_time_out(network):
    cluster = network.cluster(2, relayed=True, timeout="1s")
    idle, frozen = cluster.key_on("a"), cluster.key_on("b")
    client = cluster.client()
    assert client("INCR", idle) == 1
    cluster.shards["b"].freeze()
    assert cluster.blames("b", client("GET", frozen))
    assert client("INCR", idle) == 2
    assert cluster.relays["a"].link_that_carried(b"INCR").requests.seen.count(b"INCR") == 2


@pytest.mark.parametrize("fault", ["timeout", "lost connection"])
@pytest.mark.parametrize("threads", [1, pytest.param(2, marks=pytest.mark.threaded)])
def test_a_failed_write_cannot_land_on_a_newer_one(network, threads, fault):
    """With two threads, the newer write goes through the other worker's lane, which is open already."""
    cluster = network.cluster(1, relayed=True, threads=threads, timeout="1s" if fault == "timeout" else "100s")
    first, second, relay = cluster.client(), cluster.client(), cluster.relays["a"]
    wait_until(lambda: second("SET", "mark", "second lane") == "OK", "the lane is open")
    link = hold_lane_of(first, relay, b"first lane")
    assert (relay.link_that_carried(b"second lane") is link) == (threads == 1)

    first.send("SET", "k", "older")
    relay.link_that_carried(b"older")
    if fault == "lost connection":
        link.hang_up()
    assert cluster.blames("a", first.read())
    write_newer(second)
    deliver(link)

    assert cluster.shards["a"]("GET", "k") == b"newer"


def test_a_timed_out_write_cannot_land_even_if_the_next_connection_times_out_too(network):
    cluster = network.cluster(1, relayed=True, timeout="1s")
    client, relay = cluster.client(), cluster.relays["a"]
    link = hold_lane_of(client, relay, b"first lane")
    relay.hold()
    known = len(relay.links)
    assert cluster.blames("a", client("SET", "k", "older"))
    wait_until(lambda: cluster.blames("a", client("GET", "k"))
               and any(later.requests.source_closed for later in relay.links[known:]), "a second connection fails")

    relay.hold(new_links=False)
    write_newer(client)
    deliver(link)

    assert cluster.shards["a"]("GET", "k") == b"newer"
