"""Publishing and subscribing."""
import itertools

import pytest

from harness import Error, encode, wait_until
from harness.redis_server import HAS_7_0
from harness.versions import like_7_0, needs_redis


def listener(server, *command, protocol=2):
    client = server.client(protocol=protocol)
    client.send(*command)
    for name in command[1:]:
        assert client.read()[:2] == [command[0].lower().encode(), name.encode()]
    return client


def until_unsubscribed(client, verb):
    """The messages that are still to come."""
    client.send(verb)
    return list(itertools.takewhile(lambda reply: reply[0].endswith(b"message"), iter(client.read, None)))


def subscriptions_on(shard):
    return sum(int(entry.get(kind, 0)) for entry in shard.subscribers() for kind in ("sub", "psub", "ssub"))


@pytest.fixture(autouse=True)
def no_subscription_is_left(request):
    if "cluster" in request.fixturenames:
        router = request.getfixturevalue("cluster").router
        wait_until(lambda: router("CLIENT", "LIST", "TYPE", "pubsub") == b"", "earlier subscribers have gone")


@like_7_0
@pytest.mark.parametrize("protocol", [2, 3])
def test_a_subscribers_connection_behaves_as_in_redis(cluster, reference, protocol):
    script = [
        "UNSUBSCRIBE", "PUNSUBSCRIBE p", "SUNSUBSCRIBE", "SUBSCRIBE a b a", "PSUBSCRIBE a* a*", "SSUBSCRIBE a", "PING",
        "PING x", "GET k", "SUBSCRIBE", "NOSUCH", "UNSUBSCRIBE b c", "UNSUBSCRIBE", "PUNSUBSCRIBE", "GET k",
        "SUNSUBSCRIBE a", "GET k", "PING", "SUBSCRIBE a", "RESET", "PUBLISH a x", "PUBSUB NUMSUB", "PUBSUB NUMSUB a",
        "PUBSUB CHANNELS a b", "PUBSUB SHARDCHANNELS a b", "PUBSUB NOSUCH", "SUBSCRIBE a", "QUIT",
    ]

    def transcript(server):
        client = server.client(protocol=protocol)
        client.write(b"".join(encode(*line.split()) for line in script))
        return client.read_to_end().split(b"\r\n")

    assert transcript(cluster.router) == transcript(reference)


@like_7_0
@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("mode", ["OFF", "SKIP"])
def test_client_reply_silences_errors_but_no_confirmation(cluster, reference, protocol, mode):
    def transcript(server, command):
        client = server.client(protocol=protocol)
        script = [f"CLIENT REPLY {mode}", command, "PING", "UNSUBSCRIBE", "RESET", "QUIT"]
        client.write(b"".join(encode(*line.split()) for line in script))
        return client.read_to_end()

    for verb in ("SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE", "UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE"):
        for command in (verb, f"{verb} a"):
            assert transcript(cluster.router, command) == transcript(reference, command)


@needs_redis(7, 0)
@pytest.mark.parametrize("protocol", [2, 3])
def test_each_kind_of_message_arrives_once_in_rediss_form(cluster, reference, protocol):
    def transcript(server):
        client, seen = listener(server, "SUBSCRIBE", "news", protocol=protocol), []
        client.pipeline([("PSUBSCRIBE", "n*"), ("SSUBSCRIBE", "news")])
        for verb in ["PUBLISH", "SPUBLISH"] * 2:
            receivers = server(verb, "news", b"\r\n\x00\xff" * 20_000)
            seen += [receivers, *(client.read_raw() for _ in range(receivers))]
        return seen + [client.raw("UNSUBSCRIBE")]

    assert transcript(cluster.router) == transcript(reference)


def test_patterns_match_as_in_redis(cluster, reference):
    patterns = ["*", "**", "", "?", "h?llo", "h*o", "h[ae]llo", "h[^e]llo", "h[a-f]llo", "h[f-a]llo", "h\\*llo", "h[",
                "h[]", "h[a-", "[a-]", "[\\]]", "[^]", "h\\", "*l*l*", "[a-é]*", "[é-a]"]
    channels = ["", "h", "a", "]", "-", "^", "hello", "hallo", "hxllo", "h*llo", "h[", "ha", "h-", "h\\", "HELLO", "é"]

    def seen(server):
        client, publisher = listener(server, "PSUBSCRIBE", *patterns), server.client()
        counts = publisher.pipeline(("PUBLISH", channel, "x") for channel in channels)
        messages = sorted(client.read() for _ in range(sum(counts)))
        assert until_unsubscribed(client, "PUNSUBSCRIBE") == []
        listener(server, "SUBSCRIBE", *channels)
        return counts, messages, [sorted(publisher("PUBSUB", "CHANNELS", pattern)) for pattern in patterns]

    assert seen(cluster.router) == seen(reference)


@needs_redis(7, 0)
@pytest.mark.threaded
def test_counts_and_order_hold_across_threads(network, reference):
    cluster = network.cluster(threads=3)
    questions = [("PUBSUB", *words.split()) for words in [
        "NUMSUB a b c", "NUMPAT", "CHANNELS a*", "SHARDNUMSUB a s", "SHARDCHANNELS"]]

    def seen(server):
        clients = [listener(server, "SUBSCRIBE", "a", "b") for _ in range(4)]
        others = [listener(server, *command) for command in [("PSUBSCRIBE", "a*"), ("SSUBSCRIBE", "s")] * 2]
        publisher = server.client()
        replies = publisher.pipeline([*questions, *(("PUBLISH", "ab"[n % 2], n) for n in range(500)),
                                      *(("SPUBLISH", "s", n) for n in range(250))])
        replies += [[client.read() for _ in range(500)] for client in clients]
        replies += [[client.read() for _ in range(250)] for client in others]
        for client in clients + others:
            client.close()
        wait_until(lambda: server("CLIENT", "LIST", "TYPE", "pubsub") == b"", "the subscribers have gone")
        return replies + publisher.pipeline(questions)

    assert seen(cluster.router) == seen(reference)
    wait_until(lambda: not any(map(subscriptions_on, cluster.shards.values())), "the shards hold no subscription")


def test_publish_counts_a_receiver_that_leaves_as_soon_as_it_has_the_message(network):
    cluster = network.cluster(1, relayed=True)
    client, publisher = listener(cluster, "SUBSCRIBE", "news"), cluster.client()
    publisher("GET", "the usual lane")
    replies = cluster.relays["a"].link_that_carried(b"the usual lane").replies
    replies.hold()
    publisher.send("PUBLISH", "news", "x")
    assert client.read() == [b"message", b"news", b"x"]
    client("UNSUBSCRIBE")
    replies.release()
    assert publisher.read() == 1


def test_a_message_does_not_overtake_the_write_before_it(network):
    cluster = network.cluster(2, relayed=True)
    client, publisher, key = listener(cluster, "SUBSCRIBE", "news"), cluster.client(), cluster.key_on("b")
    cluster.relays["b"].hold()
    publisher.write(encode("SET", key, 1) + encode("PUBLISH", "news", "written"))
    wait_until(lambda: any(link.requests.waiting for link in cluster.relays["b"].links), "the write is on its way")
    cluster.router("PUBLISH", "news", "not yet")
    cluster.relays["b"].release()
    assert [client.read()[2], client.read()[2]] == [b"not yet", b"written"]


def test_messages_from_scripts_and_transactions_arrive_from_every_shard(cluster, client):
    subscriber = listener(cluster, "SUBSCRIBE", "news")
    for name in cluster.shards:
        key = cluster.key_on(name)
        client("EVAL", "redis.call('PUBLISH', 'news', KEYS[1])", 1, key)
        assert subscriber.read() == [b"message", b"news", key.encode()]
        assert client.pipeline([("MULTI",), ("SET", key, 1), ("PUBLISH", "news", name), ("EXEC",)])[-1] == ["OK", 1]
        assert subscriber.read() == [b"message", b"news", name.encode()]
    assert until_unsubscribed(subscriber, "UNSUBSCRIBE") == []


def test_keyspace_events_are_those_of_one_redis(network):
    events = ["--notify-keyspace-events", "KEA"]
    cluster, reference = network.cluster(redis_args=events), network.redis(*events)
    a, b, c = (cluster.key_on(name) for name in "abc")
    commands = [("SADD", a, 1), ("SADD", b, 2), ("SUNIONSTORE", c, a, b), ("SINTER", a, b), ("WAIT", 0, 0),
                ("DEL", a, b), ("SELECT", 1), ("SET", a, 1)]
    subscribers = [listener(server, "PSUBSCRIBE", "*") for server in (cluster, reference)]
    cluster.shards["b"].client().pipeline([("SELECT", 15), ("SET", "reserved", 1)])
    assert cluster.client().pipeline(commands) == reference.client().pipeline(commands)
    expected = until_unsubscribed(subscribers[1], "PUNSUBSCRIBE")
    assert len(expected) == 12
    assert sorted(subscribers[0].read() for _ in expected) == sorted(expected)
    assert until_unsubscribed(subscribers[0], "PUNSUBSCRIBE") == []


@pytest.mark.parametrize("name", ["a", "b"])
def test_subscriptions_survive_a_shards_restart_and_work_while_it_is_down(network, name):
    cluster = network.cluster(2)
    shard, channel = cluster.shards[name], cluster.key_on(name)
    verbs = ["SUBSCRIBE", "PSUBSCRIBE"] + ["SSUBSCRIBE"] * HAS_7_0
    early = [listener(cluster, verb, channel) for verb in verbs]
    shard.kill()
    wait_until(lambda: f"shard {name} " in cluster.router.log().partition("listening")[2], "the router has noticed")
    late = listener(cluster, "SUBSCRIBE", "late")

    def all_hear(server, text):
        for verb, to in [("PUBLISH", channel), ("PUBLISH", "late")] + [("SPUBLISH", channel)] * HAS_7_0:
            assert not isinstance(server(verb, to, text), Error)
        assert [client.read()[-1] for client in [*early, late]] == [text] * (len(early) + 1)

    all_hear(cluster.router, b"down")
    shard.start()
    all_hear(cluster.router, b"just back")
    wait_until(lambda: subscriptions_on(shard) == len(early) + 1, "the subscriptions are back")
    all_hear(shard, b"direct")


def test_a_subscriber_that_does_not_read_is_closed_and_the_others_lose_nothing(cluster, client):
    slow = listener(cluster, "PSUBSCRIBE", *("news" + "*" * n for n in range(8)))
    quick, megabyte = listener(cluster, "SUBSCRIBE", "news"), b"x" * (1 << 20)
    for _ in range(40):  # 320 MB for the slow one, whose limit is 256
        client("PUBLISH", "news", megabyte)
        assert quick.read() == [b"message", b"news", megabyte]
    wait_until(lambda: client("PUBSUB", "NUMPAT") == 0, "the slow subscriber is closed")
    assert len(slow.read_to_end()) < 256 << 20
