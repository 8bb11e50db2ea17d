"""Pops, blocking moves and XREADGROUP on keys of several shards: their replies, and who gets what."""
import random
import threading

import pytest

from harness import Error, wait_until
from harness.hot import LONG_LEASE, MEMORY_OR_NOT, calls_on, heat
from harness.redis_server import HAS_7_0
from harness.versions import needs_redis

# A command that blocks, with TIME for its timeout, and one that feeds KEY. A and D share a shard.
POPS = [
    ("BLPOP A B C D TIME", "RPUSH KEY x y z"),
    ("BRPOP A B C D TIME", "RPUSH KEY x y z"),
    ("BZPOPMIN A B C D TIME", "ZADD KEY 1.5 x 2 y inf z"),
    ("BZPOPMAX A B C D TIME", "ZADD KEY 1.5 x 2 y inf z"),
]
if HAS_7_0:
    POPS += [("BLMPOP TIME 4 A B C D RIGHT COUNT 2", "RPUSH KEY x y z"),
             ("BLMPOP TIME 4 A B C D left count 2", "RPUSH KEY x y z"),
             ("BZMPOP TIME 4 A B C D MAX COUNT 2", "ZADD KEY 0.1 x 2 y inf z"),
             ("BZMPOP TIME 4 A B C D MIN", "ZADD KEY 0.1 x 2 y inf z")]
GROUP_READ = ("XREADGROUP GROUP g c BLOCK TIME STREAMS A B C D > > > >", "XADD KEY 1-1 f v")
MOVES = ["BRPOPLPUSH A B TIME", "BLMOVE A B LEFT RIGHT TIME", "BLMOVE A B right left TIME"]


class Keys:
    """A, B and C on the shards of those names, and D on shard a."""

    def __init__(self, cluster):
        self.a, self.d = cluster.keys_on("a", 2)
        self.b, self.c = cluster.key_on("b"), cluster.key_on("c")
        self.all = [self.a, self.b, self.c, self.d]

    def __call__(self, command, seconds=0, key=None):
        time = round(seconds * 1000) if command.startswith("X") and not isinstance(seconds, str) else seconds
        names = {**dict(zip("ABCD", self.all)), "TIME": time, "KEY": key}
        return [names.get(word, word) for word in command.split()]

    def make_groups(self, client, group="g"):
        assert client.pipeline(("XGROUP", "CREATE", key, group, 0, "MKSTREAM") for key in self.all) == ["OK"] * 4

    def contents(self, client):
        return [[reply for reply in client.pipeline([("LRANGE", key, 0, -1), ("ZRANGE", key, 0, -1, "WITHSCORES")])
                 if not isinstance(reply, Error)] for key in self.all]


@pytest.fixture
def keys(cluster):
    return Keys(cluster)


def await_waiting(server, count):
    wait_until(lambda: b"\nblocked_clients:%d\r" % count in server("INFO", "clients"), f"{count} clients wait")


def start_waiting(server, command, count=1, **options):
    client = server.client(**options)
    client.send(*command)
    await_waiting(server, count)
    return client


def in_db(server, db, **options):
    client = server.client(**options)
    assert client("SELECT", db) == "OK"
    return client


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_waiting_client_is_served_by_any_of_its_keys_as_in_redis(cluster, reference, keys, protocol):
    def replies(server):
        client, feeder, seen = in_db(server, 3, protocol=protocol), in_db(server, 3), []
        for command, feed in [*POPS, GROUP_READ]:
            for key in keys.all:
                feeder("FLUSHDB")
                if command.startswith("X"):
                    keys.make_groups(feeder)
                client.send(*keys(command))
                await_waiting(server, 1)
                server(*keys(feed, key=key))  # in another database
                feeder(*keys(feed, key=key))
                seen += [client.read_raw(), keys.contents(feeder)]
                server("DEL", key)
        return seen

    assert replies(cluster.router) == replies(reference)


@pytest.mark.parametrize("protocol", [2, 3])
def test_random_pops_take_from_the_same_keys_as_in_redis(cluster, reference, protocol):
    names = [key for shard in "abc" for key in cluster.keys_on(shard, 2)]
    draw, commands = random.Random(protocol), []
    for _ in range(150):
        commands.append(("DEL", *names))
        kind = draw.choice("LZ")
        for key in names:
            fill = draw.choices([None, kind, draw.choice("LZS")], [6, 3, 1])[0]
            commands += {None: [], "L": [("RPUSH", key, 1, 2)], "Z": [("ZADD", key, 1, "x", 2.5, "y")],
                         "S": [("SET", key, 1)]}[fill]
        some = draw.choices(names, k=draw.randint(2, 7))
        end, last = draw.choice({"L": [("LEFT", "BLPOP"), ("RIGHT", "BRPOP")],
                                 "Z": [("MIN", "BZPOPMIN"), ("MAX", "BZPOPMAX")]}[kind])
        # Redis notices a timeout only at its next tick, so the last key always has something.
        commands += [("RPUSH", "L", 0), ("ZADD", "Z", 0, 0), (last, *some, kind, 0)]
        if HAS_7_0:
            commands += [(f"{kind}MPOP", len(some), *some, end, "COUNT", draw.randint(1, 2))] * 2
    assert (cluster.client(protocol=protocol).pipeline(commands, raw=True)
            == reference.client(protocol=protocol).pipeline(commands, raw=True))


@pytest.mark.parametrize("protocol", [2, 3])
def test_timeouts_and_bad_arguments_are_as_in_redis_and_take_nothing(cluster, reference, keys, protocol):
    def replies(server):
        client, seen = server.client(protocol=protocol), []
        for command, feed in POPS:
            seen.append(client.raw(*keys(command, "+2e-3")))
            client(*keys(feed, key=keys.b))
            seen += client.pipeline([keys(command, time) for time in ["-1", "soon", "", " 1", "nan", "1e9999"]])
            seen.append(keys.contents(client))
            client("DEL", keys.b)
        client("RPUSH", keys.b, "x")
        bad = ["LMPOP 2 A B UP", "LMPOP 2 A B LEFT COUNT 0", "LMPOP 2 A B LEFT COUNT", "ZMPOP 2 A B LEFT",
               "BLMPOP 0 2 A B LEFT COUNT x", "BLMPOP 0 2 A B LEFT COUNT 1 COUNT 1", "BZMPOP 0 2 A B MIN"]
        return seen + client.pipeline(map(keys, bad if HAS_7_0 else [])) + [keys.contents(client)]

    assert replies(cluster.router) == replies(reference)


def test_a_waiting_client_passes_over_a_key_that_gets_another_type(cluster, client, keys):
    lists = start_waiting(cluster.router, keys("BLPOP A B 0"))
    sets = start_waiting(cluster.router, keys("BZPOPMIN A B 0"), 2)
    client("ZADD", keys.a, 1, "x", 2, "y")
    assert sets.read() == [keys.a.encode(), b"x", b"1"]
    client("RPUSH", keys.b, "z")
    assert lists.read() == [keys.b.encode(), b"z"]


@pytest.mark.parametrize("protocol", [2, 3])
def test_xreadgroup_reads_and_fails_as_in_redis_and_an_error_consumes_nothing(cluster, reference, keys, protocol):
    def replies(server):
        client = server.client(protocol=protocol)
        keys.make_groups(client)
        client.pipeline(("XADD", key, f"{n}-1", "f", n) for key in keys.all[:3] for n in (1, 2, 3))
        client.pipeline([("SET", "text", "x"), ("XADD", "groupless", "1-1", "f", "v")])
        failures = client.pipeline([keys(f"XREADGROUP {rest}") for rest in [
            "GROUP g c STREAMS A B missing > > >", "GROUP g c STREAMS A groupless B > > >",
            "GROUP g c STREAMS A B text missing > > > >", "GROUP g c STREAMS A B missing text > > > >",
            "GROUP g c STREAMS A B > bad", "GROUP g c STREAMS A B > $", "GROUP g c STREAMS A B missing > $ >",
            "GROUP g c STREAMS A B > 1-", "GROUP g c STREAMS A B missing > 1-2-3 >", "GROUP other c STREAMS A B > >",
            "GROUP g c COUNT x STREAMS A B > >", "GROUP g c BLOCK -1 STREAMS A B > >",
            "GROUP g c BLOCK x BLOCK 1 STREAMS A B > >", "GROUP g c BLOCK 0.5 STREAMS A B > >",
            "GROUP g c WHAT 1 STREAMS A B > >", "COUNT 1 NOACK STREAMS A B > >"]])
        assert all(isinstance(reply, Error) for reply in failures)
        consumers = client.pipeline(("XINFO", "CONSUMERS", key, "g") for key in keys.all)
        return failures + consumers + client.pipeline([keys(f"XREADGROUP {rest}") for rest in [
            "GROUP g c COUNT 1 STREAMS C A D B > > > >", "GROUP g c STREAMS A B D 0 0-0 18446744073709551615",
            "BLOCK 0 COUNT 1 NOACK GROUP g block STREAMS B A B > > >", "GROUP g c BLOCK 0 STREAMS D B > 0",
            "GROUP g c COUNT -1 STREAMS A B C D > > > >", "GROUP g c STREAMS A B > >",
            "GROUP g c BLOCK 2 STREAMS A B > >"]] + [("XPENDING", key, "g") for key in keys.all], raw=True)

    assert replies(cluster.router) == replies(reference)


@pytest.mark.parametrize("end", ["XGROUP DESTROY B g", pytest.param("DEL B", marks=needs_redis(7, 0)),
                                 pytest.param("SET B text", marks=needs_redis(7, 0))])
def test_a_reader_whose_group_or_stream_is_deleted_gets_the_error_of_redis(cluster, reference, keys, end):
    def reply(server):
        keys.make_groups(server.client())
        client = start_waiting(server, keys(GROUP_READ[0]))
        server(*keys(end))
        return client.read()

    assert reply(cluster.router) == reply(reference)


def test_an_entry_reaches_one_waiting_consumer_of_each_group(cluster, client, keys):
    readers = {}
    for group in "gh":
        keys.make_groups(client, group)
        for name in "12":
            command = keys(f"XREADGROUP GROUP {group} {name} COUNT 1 BLOCK 0 STREAMS A B > >")
            readers[group + name] = start_waiting(cluster.router, command, len(readers) + 1)
    client.pipeline(("XADD", keys.b, f"{n}-1", "f", "v") for n in (1, 2))
    for group in "gh":
        assert sorted(readers[group + name].read()[0][1][0][0] for name in "12") == [b"1-1", b"2-1"]


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_blocking_move_times_out_and_checks_its_words_as_in_redis(cluster, reference, keys, protocol):
    commands = [keys(move, time) for move in MOVES for time in ["0.002", "-1", "soon", "0x0.01"]]
    commands += [keys("BLMOVE A B UP LEFT soon"), keys("BLMOVE A B LEFT UP 0"), keys("SET B text"),
                 keys(MOVES[0], "0.002")]
    assert (cluster.client(protocol=protocol).pipeline(commands, raw=True)
            == reference.client(protocol=protocol).pipeline(commands, raw=True))


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_blocking_move_moves_as_in_redis(cluster, reference, keys, protocol):
    def replies(server):
        feeder, seen = in_db(server, 3), []
        client = in_db(server, 3, protocol=protocol)
        for move in MOVES:
            for destination in ["RPUSH B old", "SET B text"]:
                feeder.pipeline([("FLUSHDB",), keys(destination)])
                client.send(*keys(move))
                await_waiting(server, 1)
                feeder("RPUSH", keys.a, "x", "y", "z")
                seen += [client.read_raw(), client.raw(*keys(move)), keys.contents(feeder)]
            feeder.pipeline([("FLUSHDB",), keys("SET A text")])
            seen.append(client.raw(*keys(move)))
        return seen

    assert replies(cluster.router) == replies(reference)


def test_a_blocking_move_serves_a_client_that_waits_on_its_destination(cluster, client, keys):
    first = start_waiting(cluster.router, keys("BRPOPLPUSH A B 0"))
    second = start_waiting(cluster.router, keys("BRPOPLPUSH B C 0"), 2)
    last = start_waiting(cluster.router, keys("BLPOP D C 0"), 3)
    client("RPUSH", keys.a, "x")
    assert [first.read(), second.read(), last.read()] == [b"x", b"x", [keys.c.encode(), b"x"]]
    assert client("EXISTS", *keys.all) == 0


def test_clients_are_served_oldest_first_and_a_push_wakes_only_one(network):
    cluster = network.cluster(3, threads=1)
    keys, client = Keys(cluster), cluster.client()
    waiting = [start_waiting(cluster.router, keys("BLPOP A B C 0"), count) for count in range(1, 41)]
    before = calls_on(cluster.shards.values())["blpop"]
    for n, each in enumerate(waiting[:10]):
        client("RPUSH", keys.all[n % 3], n)
        assert each.read() == [keys.all[n % 3].encode(), b"%d" % n]
    assert calls_on(cluster.shards.values())["blpop"] - before <= 20
    client("RPUSH", keys.b, *range(31))
    assert [each.read() for each in waiting[10:]] == [[keys.b.encode(), b"%d" % n] for n in range(30)]
    assert client("LRANGE", keys.b, 0, -1) == [b"30"]


def test_a_push_is_reported_and_need_not_wait_for_the_next_look(network):
    cluster = network.cluster(3, threads=1, relayed=True)
    keys = Keys(cluster)
    client = start_waiting(cluster.router, keys("BLPOP A B 0"))
    wait_until(lambda: cluster.shards["b"].calls("type"), "the key is watched")
    cluster.relays["b"].link_that_carried(b"TRACKING").requests.hold()
    cluster.shards["b"]("RPUSH", keys.b, "x")
    assert client.read() == [keys.b.encode(), b"x"]


def test_idle_clients_cost_the_shards_one_look_for_each_key_and_no_connections(network):
    cluster = network.cluster(3, threads=1)
    keys, shard = Keys(cluster), cluster.shards["b"]
    stream = cluster.key_on("b", "stream")
    streams = [cluster.key_on("a", "stream"), stream]
    for key in streams:
        cluster.router("XGROUP", "CREATE", key, "g", "$", "MKSTREAM")
    for count in range(1, 41, 2):
        start_waiting(cluster.router, keys("BLPOP A B 0"), count)
        start_waiting(cluster.router, ("XREADGROUP", "GROUP", "g", count, "BLOCK", 0, "STREAMS", *streams, ">", ">"),
                      count + 1)
    before = calls_on([shard])
    wait_until(lambda: shard.calls("type") >= before["type"] + 4, "both keys have been looked at twice")
    spent = calls_on([shard]) - before
    assert spent["blpop"] == 0 and spent["xreadgroup"] <= spent["type"] < 20
    assert len(shard.connections()) < 10


def test_a_waiting_client_sees_what_swapdb_brings(cluster, client, keys):
    in_db(cluster.router, 1)("RPUSH", keys.b, "x")
    looks = cluster.shards["b"].calls("type")
    waiter = start_waiting(cluster.router, keys("BLPOP A B 0"))
    wait_until(lambda: cluster.shards["b"].calls("type") > looks, "the key is watched")
    assert client("SWAPDB", 0, 1) == "OK"
    assert waiter.read() == [keys.b.encode(), b"x"]


@pytest.mark.threaded
def test_each_job_reaches_exactly_one_of_many_workers_on_two_routers(network):
    cluster = network.cluster(3, threads=2)
    other = network.router(cluster.shards, threads=2)
    keys, got, jobs = Keys(cluster), [], 2000

    def work(client, command):
        while (reply := client(*command)) is None or reply[1] != b"stop":
            got.extend(reply[1:] if reply else [])

    commands = [keys("BLPOP A B C D 0"), keys("BLPOP D C B A 0.003"), keys("BLPOP B A 0"), keys("BLPOP A 0")]
    workers = [threading.Thread(target=work, args=(router.client(), command))
               for router in (cluster.router, other) for command in commands * 2]
    for worker in workers:
        worker.start()
    feeder = cluster.client()
    for n in range(jobs):
        feeder("RPUSH", keys.all[n % 4], n)
    wait_until(lambda: len(got) >= jobs, "all jobs are done")
    feeder("RPUSH", keys.a, *["stop"] * len(workers))
    for worker in workers:
        worker.join()
    assert sorted(map(int, got)) == list(range(jobs))
    assert feeder("EXISTS", *keys.all) == 0


@pytest.mark.threaded
def test_client_list_and_client_unblock_treat_a_waiting_client_as_redis_does(network, reference):
    cluster = network.cluster(3, threads=3)
    keys = Keys(cluster)

    def replies(server):
        admin, seen = server.client(), []
        for protocol, command in [(2, POPS[0][0]), (3, POPS[2][0]), (2, MOVES[0]), (2, GROUP_READ[0])]:
            if command.startswith("X"):
                keys.make_groups(admin)
            client = server.client(protocol=protocol)
            its_id = client("CLIENT", "ID")
            for reason in [(), ("TIMEOUT",), ("error",)]:
                client.send(*keys(command))
                await_waiting(server, 1)
                seen += [b" flags=b " in admin("CLIENT", "LIST", "ID", its_id),
                         admin("CLIENT", "UNBLOCK", its_id, *reason), client.read_raw(),
                         admin("CLIENT", "UNBLOCK", its_id), b" flags=b " in admin("CLIENT", "LIST", "ID", its_id)]
                await_waiting(server, 0)
        return seen

    assert replies(cluster.router) == replies(reference)


def test_earlier_replies_come_while_a_client_waits_and_its_later_commands_wait_too(cluster, client, keys):
    client.write(f"SET before 1\r\nBLPOP {keys.a} {keys.b} 0\r\nSET after 1\r\n".encode())
    assert client.read() == "OK"
    await_waiting(cluster.router, 1)
    assert cluster.router("EXISTS", "after") == 0
    cluster.router("RPUSH", keys.b, "x")
    assert [client.read(), client.read()] == [[keys.b.encode(), b"x"], "OK"]


@pytest.mark.parametrize("hot", MEMORY_OR_NOT.values(), ids=MEMORY_OR_NOT)
@pytest.mark.parametrize("pop", ["BLPOP A B 0", pytest.param("LMPOP 2 A B LEFT", marks=needs_redis(7, 0))])
def test_a_read_of_a_hot_list_sees_the_pop_before_it(network, hot, pop):
    cluster = network.cluster(3, hot={"lease": LONG_LEASE, **hot})
    keys, client = Keys(cluster), cluster.client()
    client("RPUSH", keys.b, *range(5))
    for length in (5, 4):
        heat(cluster, client, ("LLEN", keys.b), length)
        assert client.pipeline([keys(pop), *[("LLEN", keys.b)] * 20])[1:] == [length - 1] * 20


@pytest.mark.parametrize("setting", ["refuse", "split"])
def test_other_settings_refuse_a_pop_from_several_shards_and_take_nothing(network, setting):
    cluster = network.cluster(3, cross_shard=setting)
    keys, client = Keys(cluster), cluster.client()
    client("RPUSH", keys.a, "x")
    for command in [*dict(POPS), GROUP_READ[0], *MOVES, "LMPOP 2 A B LEFT", "XREADGROUP GROUP g c STREAMS A B > >"]:
        assert client(*keys(command)).startswith("CROSSSLOT")
    assert client("LLEN", keys.a) == 1
