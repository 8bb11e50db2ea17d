"""A subscriber gets every message, or is closed."""
import pytest

from harness import Cluster, Error, encode, wait_until
from harness.versions import needs_redis
from test_metrics import monitored, scrape
from test_pubsub import listener, subscriptions_on

CLOSED = "closed_subscribers_total"


def says(cluster, text):
    wait_until(lambda: text in cluster.router.log(), f"the log says {text}")


def test_a_message_too_large_for_the_shard_costs_only_its_own_subscriber(network):
    cluster = monitored(network)
    large, small = listener(cluster, "SUBSCRIBE", "large"), listener(cluster, "SUBSCRIBE", "small")
    messages = [("PUBLISH", "large", bytes(40 << 20)), *(("PUBLISH", "small", n) for n in range(100))]
    assert len(cluster.client().pipeline([("MULTI",), *messages, ("EXEC",)])[-1]) == 101
    assert [small.read()[2] for _ in range(100)] == [b"%d" % n for n in range(100)]
    assert large.read_to_end() == b""
    assert scrape(cluster)[CLOSED] == 1
    says(cluster, "closing 1 subscriber that may have missed a message: shard a ")


def test_of_many_subscribers_each_gets_its_message_or_is_closed(network):
    cluster = monitored(network, redis_args=["--client-output-buffer-limit", "pubsub 1mb 0 0"])
    clients = [listener(cluster, "SUBSCRIBE", str(n)) for n in range(12)]
    messages = [*[("PUBLISH", 0, bytes(4000))] * 500, *(("PUBLISH", n, "x") for n in range(1, 12))]
    cluster.client().pipeline([("MULTI",), *messages, ("EXEC",)])

    def fate(client):
        try:
            return client.read()[2]
        except ConnectionError:
            return "closed"
    fates = [fate(client) for client in clients]
    assert (fates[0], fates.count("closed"), fates.count(b"x"), scrape(cluster)[CLOSED]) == ("closed", 3, 9, 3)


@pytest.mark.threaded
def test_subscribers_are_closed_when_a_live_shard_loses_their_connection(network):
    cluster = monitored(network, threads=2)
    clients = [listener(cluster, verb, "news") for verb in ("SUBSCRIBE", "SUBSCRIBE", "PSUBSCRIBE")]
    other = cluster.client()
    cluster.shards["b"].client().pipeline([("CLIENT", "KILL", "TYPE", "pubsub"), ("PUBLISH", "news", "missed")])
    assert [client.read_to_end() for client in clients] == [b""] * 3
    assert scrape(cluster)[CLOSED] == 3
    again = listener(cluster, "SUBSCRIBE", "news")
    assert other("PUBLISH", "news", "heard") == 1 and again.read()[2] == b"heard"


PUBLISHERS = {
    "publish": [("PUBLISH", "news", "first")],
    "script": [("EVAL", "return redis.call('PUBLISH', 'news', 'first')", 1, "k")],
    "transaction": [("MULTI",), ("SET", "k", 1), ("PUBLISH", "news", "first"), ("EXEC",)],
}


@pytest.mark.threaded
@pytest.mark.parametrize("way", PUBLISHERS)
def test_nothing_is_published_on_a_new_server_ahead_of_the_subscriptions(network, way):
    cluster = network.cluster(1, threads=2, relayed=True, timeout="100s")
    subscriber, publisher = listener(cluster, "SUBSCRIBE", "news"), cluster.client()
    # The subscriber's thread is not told that the server has gone, as when a machine loses power.
    line = cluster.relays["a"].link_that_carried(b"news")
    line.replies.hold()
    cluster.shards["a"].restart()
    wait_until(lambda: publisher("GET", "k") is None, "the shard serves again")
    publisher.write(b"".join(encode(*command) for command in PUBLISHERS[way]))
    wait_until(lambda: line.requests.seen.endswith(b"PING\r\n"), "the router doubts the old connection")
    line.cut()
    assert not any(isinstance(publisher.read(), Error) for _ in PUBLISHERS[way])
    assert subscriber.read()[2] == b"first"


def test_a_restart_closes_only_the_subscribers_of_keyspace_events(network):
    cluster = monitored(network, 1)
    events, news = listener(cluster, "SUBSCRIBE", "__keyevent@0__:expired"), listener(cluster, "SUBSCRIBE", "news")
    cluster.shards["a"].restart()
    assert events.read_to_end() == b""
    wait_until(lambda: cluster.router("PUBLISH", "news", "x") == 1, "the shard serves again")
    assert news.read()[2] == b"x" and scrape(cluster)[CLOSED] == 1


def test_a_subscription_that_a_new_server_refuses_closes_its_subscribers(network):
    cluster = monitored(network, 1)
    shard = cluster.shards["a"]
    kept, refused = listener(cluster, "SUBSCRIBE", "news"), listener(cluster, "SUBSCRIBE", "news", "secret")
    shard.command += ["--user", "default", "on", "nopass", "~*", "resetchannels", "&news", "+@all"]
    shard.restart()
    assert refused.read_to_end() == b""
    says(cluster, 'refuses to subscribe to "secret": NOPERM')
    assert cluster.router("SUBSCRIBE", "secret").startswith("NOPERM")
    assert cluster.router("PUBLISH", "news", "x") == 1 and kept.read()[2] == b"x"


def test_subscribers_are_closed_when_a_shard_that_is_up_keeps_their_connection_out(network):
    shards = {"a": network.redis("--rename-command", "HELLO", ""), "b": network.redis()}
    cluster = Cluster(network.router(shards), shards)
    subscriber = listener(cluster, "SUBSCRIBE", "news")
    assert cluster.router("PUBLISH", "news", "by the other shard") == 1
    assert subscriber.read()[2] == b"by the other shard"
    assert subscriber.read_to_end() == b""
    says(cluster, "is up, but does not take a connection for them")


@needs_redis(7, 0)
def test_a_subscription_that_a_busy_shard_kept_is_given_up_later(network):
    cluster = network.cluster(1, redis_args=["--lua-time-limit", 1], timeout="100s")
    shard, subscriber = cluster.shards["a"], listener(cluster, "SUBSCRIBE", "news")
    shard.client().send("EVAL", "while true do end", 0)
    wait_until(lambda: isinstance(shard("PING"), Error), "the shard is busy")
    assert subscriber("UNSUBSCRIBE") == [b"unsubscribe", b"news", 0]
    assert cluster.router("SUBSCRIBE", "news").startswith("BUSY")
    assert shard("SCRIPT", "KILL") == "OK"
    wait_until(lambda: shard("PING") == "PONG" and subscriptions_on(shard) == 0, "the shard holds no subscription")
