"""Commands that block."""
import pytest

from harness import Error, wait_until
from harness.cluster import is_crossslot
from harness.redis_server import HAS_7_0

# A command that blocks, with TIME for its timeout, and one that feeds it.
BLOCKERS = [
    ("BLPOP {q}a {q}b TIME", "RPUSH {q}b x y"),
    ("BRPOP {q}a {q}b TIME", "RPUSH {q}b x y"),
    ("BRPOPLPUSH {q}a {q}b TIME", "RPUSH {q}a x y"),
    ("BLMOVE {q}a {q}b LEFT RIGHT TIME", "RPUSH {q}a x y"),
    ("BZPOPMIN {q}a {q}b TIME", "ZADD {q}b 1.5 x 2 y"),
    ("BZPOPMAX {q}a {q}b TIME", "ZADD {q}b 1.5 x 2 y"),
    ("XREAD BLOCK TIME STREAMS {q}s $", "XADD {q}s 1-1 f v"),
    ("XREADGROUP GROUP g c BLOCK TIME STREAMS {q}s >", "XADD {q}s 1-1 f v"),
]
if HAS_7_0:
    BLOCKERS += [("BLMPOP TIME 2 {q}a {q}b RIGHT COUNT 2", "RPUSH {q}b x y"),
                 ("BZMPOP TIME 2 {q}a {q}b MIN", "ZADD {q}b 1.5 x 2 y")]


def with_time(command, seconds):
    return command.replace("TIME", str(round(seconds * 1000) if command.startswith("X") else seconds)).split()


def await_blocked(servers, count):
    wait_until(lambda: sum(server.blocked_clients() for server in servers) == count,
               f"{count} connections are blocked")


@pytest.mark.parametrize("protocol", [2, 3])
def test_every_blocking_command_wakes_times_out_and_fails_as_in_redis(cluster, reference, protocol):
    def replies(server, servers):
        client, seen = server.client(protocol=protocol), []
        assert client("SELECT", 3) == "OK"
        feeder = server.client()
        for command, feed in BLOCKERS:
            feeder.pipeline([("SELECT", 3), ("FLUSHDB",), ("XGROUP", "CREATE", "{q}s", "g", "$", "MKSTREAM")])
            client.send(*with_time(command, 0))
            await_blocked(servers, 1)
            feeder(*feed.split())
            seen.append(client.read_raw())
            feeder("DEL", "{q}a", "{q}b")
            seen += client.pipeline([with_time(command, -1), command.split(), ("MULTI",), with_time(command, 0),
                                     ("EXEC",), with_time(command, 0.002)], raw=True)
        return seen

    # Redis notices a timeout at its next tick.
    servers = [reference, *cluster.shards.values()]
    for server in servers:
        server("CONFIG", "SET", "hz", 500)
    try:
        assert replies(cluster.router, cluster.shards.values()) == replies(reference, [reference])
    finally:
        for server in servers:
            server("CONFIG", "SET", "hz", 10)


def test_every_blocking_command_may_outlast_the_routers_timeout(network):
    cluster = network.cluster(2, timeout="500ms")
    cluster.router("XGROUP", "CREATE", "{q}s", "g", "$", "MKSTREAM")
    apart = f"XREAD BLOCK TIME STREAMS {cluster.key_on('a')} {cluster.key_on('b')} $ $"
    commands = [with_time(command, 1.2) for command in [apart, *dict(BLOCKERS)]]
    forever, waiter, *clients = [cluster.client() for _ in range(len(commands) + 2)]
    forever.send("BLPOP", "jobs", 0)
    waiter.send("WAIT", 1, 1200)
    for client, command in zip(clients, commands):
        client.send(*command)
    assert [client.read() for client in clients] == [None] * len(commands)
    assert waiter.read() == 0
    cluster.router("RPUSH", "jobs", "x")
    assert forever.read() == [b"jobs", b"x"]


def test_a_frozen_shard_fails_a_blocked_command_once_its_own_time_is_up(network):
    cluster = network.cluster(1, timeout="300ms")
    cluster.shards["a"].freeze()
    assert cluster.blames("a", cluster.router("BLPOP", "jobs", 0.1))


def test_a_shard_that_dies_fails_its_blocked_clients(network):
    cluster = network.cluster(1)
    client = cluster.client()
    client.send("BLPOP", "jobs", 0)
    await_blocked(cluster.shards.values(), 1)
    cluster.shards["a"].kill()
    assert cluster.blames("a", client.read())


def test_blocked_clients_stall_no_one_and_are_served_in_turn(cluster, client):
    waiting = [cluster.client() for _ in range(40)]
    for count, each in enumerate(waiting, 1):
        each.send("BLPOP", "jobs", 0)
        await_blocked([cluster.shards[cluster.owner("jobs")]], count)
    assert client.pipeline([("SET", "{jobs}:x", 1), ("RPUSH", "jobs", *range(40))]) == ["OK", 40]
    assert [each.read() for each in waiting] == [[b"jobs", b"%d" % n] for n in range(40)]


def test_earlier_replies_come_while_a_command_blocks_and_later_commands_wait(cluster, client):
    client.write(b"SET before 1\r\nGET before\r\nBLPOP jobs 0\r\nSET after 1\r\n")
    assert [client.read(), client.read()] == ["OK", b"1"]
    await_blocked(cluster.shards.values(), 1)
    assert cluster.router("EXISTS", "after") == 0
    cluster.router("RPUSH", "jobs", "x")
    assert [client.read(), client.read()] == [[b"jobs", b"x"], "OK"]


@pytest.mark.parametrize("backlog", [0, 1 << 20])
@pytest.mark.parametrize("leave", ["close", "reset", "half_close", "killed"])
def test_a_client_that_has_gone_takes_no_item(cluster, client, leave, backlog):
    gone = cluster.client()
    its_id = gone("CLIENT", "ID")
    gone.send("BLPOP", "jobs", 0)
    await_blocked(cluster.shards.values(), 1)
    gone.send("SET", "after", "x" * backlog)
    client("CLIENT", "KILL", "ID", its_id) if leave == "killed" else getattr(gone, leave)()
    await_blocked(cluster.shards.values(), 0)
    assert client.pipeline([("RPUSH", "jobs", "x"), ("LLEN", "jobs"), ("EXISTS", "after")]) == [1, 1, 0]


def test_a_client_that_half_closes_gets_the_item_that_was_taken_for_it(network):
    cluster = network.cluster(1, relayed=True)
    client, relay = cluster.client(), cluster.relays["a"]
    client.send("BLPOP", "jobs", 0)
    await_blocked(cluster.shards.values(), 1)
    link = relay.link_that_carried(b"BLPOP")
    link.replies.hold()
    cluster.shards["a"]("RPUSH", "jobs", "x")
    client.half_close()
    wait_until(lambda: link.requests.source_closed, "the router has passed the end on")
    link.replies.release()
    assert client.read() == [b"jobs", b"x"]


def test_a_pop_from_several_shards_is_refused_and_takes_nothing(network):
    cluster = network.cluster(2, cross_shard="refuse")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    client("RPUSH", a, "x")
    for command in [("BLPOP", a, b, 0), ("BLMOVE", a, b, "LEFT", "LEFT", 0), ("BLMPOP", 0, 2, a, b, "LEFT"),
                    ("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", a, b, ">", ">")]:
        assert is_crossslot(client(*command), a, b), command
    assert client("LLEN", a) == 1


@pytest.mark.parametrize("protocol", [2, 3])
def test_xread_waits_on_several_shards_as_on_one_redis(cluster, reference, protocol):
    streams = [cluster.key_on(name) for name in "cab"]

    def replies(server, servers, connections):
        client, seen = server.client(protocol=protocol), []
        server("XADD", streams[0], "1-1", "old", "entry")
        for stream in streams:
            client.send("XREAD", "BLOCK", 0, "STREAMS", *streams, "$", "$", "$")
            await_blocked(servers, connections)
            server("XADD", stream, "2-1", "new", "entry")
            seen.append(client.read_raw())
            await_blocked(servers, 0)
        server("SET", "text", "x")
        return seen + client.pipeline([
            ("XREAD", "COUNT", 1, "BLOCK", 0, "STREAMS", *streams, 0, "$", 0),
            ("XREAD", "BLOCK", 0, "STREAMS", *streams, "missing", "$", 0, 1, 0),
            ("XREAD", "BLOCK", 1, "STREAMS", *streams, "$", "$", "$"),
            ("XREAD", "BLOCK", -1, "STREAMS", *streams, "$", "$", "$"),
            ("XREAD", "BLOCK", 0, "STREAMS", *streams, "$", "bad", "$"),
            ("XREAD", "BLOCK", 0, "STREAMS", *streams, "$", ">", "$"),
            ("XREAD", "BLOCK", 0, "STREAMS", *streams, "text", "$", "$", "$", "$"),
        ], raw=True)

    assert replies(cluster.router, cluster.shards.values(), 3) == replies(reference, [reference], 1)


@pytest.mark.threaded
def test_client_unblock_reaches_a_client_of_any_thread(network):
    cluster = network.cluster(2, threads=3)
    admin, *clients = [cluster.client() for _ in range(4)]
    apart = ("XREAD", "BLOCK", 0, "STREAMS", cluster.key_on("a"), cluster.key_on("b"), "$", "$")
    unblocked = Error("UNBLOCKED client unblocked via CLIENT UNBLOCK")
    for client in clients:
        its_id = client("CLIENT", "ID")
        client("FLUSHDB")  # WAIT asks the shards that its client has written to
        assert admin("CLIENT", "UNBLOCK", its_id) == 0
        for command, connections, timed_out in [(("BLPOP", "jobs", 0), 1, None), (apart, 2, None),
                                                (("WAIT", 1, 0), 2, 0)]:
            for reason, expected in [((), timed_out), (("ERROR",), unblocked)]:
                client.send(*command)
                await_blocked(cluster.shards.values(), connections)
                assert admin("CLIENT", "UNBLOCK", its_id, *reason) == 1
                assert client.read() == expected
                await_blocked(cluster.shards.values(), 0)


def test_wait_counts_the_replicas_that_have_the_clients_writes(network):
    cluster = network.cluster(2, redis_args=["--repl-diskless-sync-delay", 0])
    replicas = {name: network.redis("--replicaof", "127.0.0.1", shard.port) for name, shard in cluster.shards.items()}
    a, b = cluster.key_on("a"), cluster.key_on("b")
    both, only_a = cluster.client(), cluster.client()
    assert both.pipeline([("MSET", a, 1, b, 1), ("WAIT", 1, 0)]) == ["OK", 1]
    assert [replicas["a"]("GET", a), replicas["b"]("GET", b)] == [b"1", b"1"]

    replicas["b"].freeze()
    assert both.pipeline([("MSET", a, 2, b, 2), ("WAIT", 1, 50)]) == ["OK", 0]
    both.send("WAIT", 1, 0)
    await_blocked([cluster.shards["b"]], 1)
    assert only_a.pipeline([("SET", a, 3), ("WAIT", 1, 0), ("GET", b)]) == ["OK", 1, b"2"]
    replicas["b"].thaw()
    assert both.read() == 1
    assert replicas["b"]("GET", b) == b"2"
