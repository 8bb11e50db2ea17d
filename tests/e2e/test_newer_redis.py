"""What shards can do that Redis 7.0, the source of the router's table, cannot."""
import time

import pytest

from harness import Error, hot, wait_until
from harness.changing import ChangingRing
from harness.samples import calls
from harness.versions import needs_field_expiry, needs_redis, needs_valkey

WRONG_COUNT = Error("ERR wrong number of arguments for 'zrank' command")


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_command_takes_as_many_arguments_as_its_shard_does(cluster, reference, protocol):
    commands = calls("""
        ZADD k 1.5 m; ZRANK k m WITHSCORE; ZREVRANK k m WITHSCORE; ZRANK k m WITHSCORE x; ZRANK k; GET k k
        MULTI; ZADD k 1 n; ZRANK k m WITHSCORE; EXEC; ZRANK k m""")
    ours, right = (server.client(protocol=protocol).pipeline(commands, raw=True) for server in (cluster, reference))
    assert ours == right


def test_an_upgraded_shard_takes_more_arguments_with_no_restart_of_the_router(network):
    """Another command under ZRANK's name stands in for the upgrade."""
    cluster = network.cluster(1)
    shard, client = cluster.shards["a"], cluster.client()
    original = shard.command

    def restart_with_zrank_as(other):
        shard.command = [*original, "--rename-command", "zrank", "", "--rename-command", other, "zrank"]
        shard.restart()
        wait_until(lambda: client("ZADD", "k", 1, "m") == 1, "the shard is back")

    restart_with_zrank_as("zscore")
    assert client("ZRANK", "k", "m", "m") == WRONG_COUNT
    restart_with_zrank_as("zmscore")
    assert client("ZRANK", "k", "m", "m") == [b"1", b"1"]


def test_too_many_arguments_are_refused_where_the_shard_cannot_be_asked_for_its_commands(network):
    client = network.cluster(1, redis_args=("--rename-command", "command", "")).client()
    assert client("ZRANK", "k", "m", "WITHSCORE") == WRONG_COUNT


def test_too_many_arguments_are_refused_while_another_shard_is_frozen(network):
    cluster = network.cluster(2, timeout="100s")
    cluster.shards["a"].freeze()
    assert cluster.client()("ZRANK", cluster.key_on("b"), "m", "x", "y") == WRONG_COUNT


def test_more_arguments_are_no_way_round_deny(network):
    args = ("--rename-command", "zrank", "", "--rename-command", "zmscore", "zrank")
    assert network.cluster(1, redis_args=args, deny=["zrank"]).client()("ZRANK", "k", "m", "m").startswith("NOPERM")


@needs_redis(8, 8)
@pytest.mark.parametrize("protocol", [2, 3])
def test_newer_commands_and_options_answer_as_on_redis(cluster, reference, protocol):
    a, b = cluster.key_on("a"), cluster.key_on("b")
    commands = calls(f"""
        ZADD {a} 1 m; ZADD {b} 2 m; ZUNION 2 {a} {b} AGGREGATE COUNT WITHSCORES; MSET {a} x {b} y
        BITOP DIFF d {a} {b}; GET d; SET {a} z IFEQ x; DELEX {a} IFEQ z; MSETEX 1 {a} 1 EX 100; DEL {a} {b}
        HSET h f 1 g 2; HEXPIREAT h 4000000000 FIELDS 1 f; COPY h {a}; COPY h {b}; HEXPIRETIME {a} FIELDS 2 f g
        HEXPIRETIME {b} FIELDS 2 f g; HSCAN h 0 NOVALUES; MULTI; HGETDEL h FIELDS 1 f; HLEN h; EXEC; DEL {a} {b}
        XADD {a} 1-1 f v; XADD {b} 1-1 f v; XREAD BLOCK 0 STREAMS {a} {b} + +; XGROUP CREATE {a} g 0
        XREADGROUP GROUP g c CLAIM 0 STREAMS {a} >; XACKDEL {a} g IDS 1 1-1; VADD v VALUES 2 1 2 e; VSIM v ELE e""")
    ours, right = (server.client(protocol=protocol).pipeline(commands, raw=True) for server in (cluster, reference))
    assert [reply for reply in right if reply.startswith(b"-")] == []
    assert ours == right


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("script", [
    pytest.param("""
        HSET A f 1; HSCAN A 0 NOVALUES; ZADD B 1 m; ZSCAN B 0 NOSCORES; DEL A B; XADD A 1-1 f v; XADD B 1-1 f v
        XREAD BLOCK 0 STREAMS A B + +; SET s ab; BITCOUNT s 1""", id="8.0", marks=needs_valkey(8, 0)),
    pytest.param("""
        MSET A x B y; SET A z IFEQ x; SET B z IFEQ x GET; DELIFEQ A x; MULTI; DELIFEQ A z; EXISTS A; EXEC; DELIFEQ B y
        HSETEX h EXAT 4000000000 FIELDS 1 f 1; COPY h A; COPY h B; HEXPIRETIME A FIELDS 1 f; HEXPIRETIME B FIELDS 1 f
        HGETEX h PERSIST FIELDS 1 f; HTTL h FIELDS 1 f; DEL A B; GEOADD A 1 1 m
        GEOSEARCHSTORE B A BYPOLYGON 3 0 0 3 0 0 3; ZCARD B""", id="9.0", marks=needs_valkey(9, 0)),
])
def test_valkeys_commands_and_options_answer_as_on_valkey(cluster, reference, protocol, script):
    keys = {"A": cluster.key_on("a"), "B": cluster.key_on("b")}
    commands = [[keys.get(word, word) for word in command] for command in calls(script)]
    ours, right = (server.client(protocol=protocol).pipeline(commands, raw=True) for server in (cluster, reference))
    assert [reply for reply in right if reply.startswith(b"-")] == []
    assert ours == right


@needs_redis(8, 8)
def test_a_newer_subcommand_without_keys_is_refused_with_the_reason(client):
    assert "no one shard is the right one" in client("HOTKEYS", "GET").text


@needs_field_expiry
def test_the_keys_and_values_of_a_hot_hash_with_expiring_fields_pair_up(network):
    cluster = network.cluster(4, hot={"lease": hot.LONG_LEASE, "threshold": 2})
    client = cluster.client()
    client("HSET", "key", *(word for n in range(600) for word in (n, n)))
    assert client("HEXPIRE", "key", 1000, "FIELDS", 1, 0) == [1]
    hot.heat(cluster, client, ("HLEN", "key"), 600)
    replies = client.pipeline([("HKEYS", "key"), ("HVALS", "key")] * 10)
    assert replies == [replies[0]] * 20


@needs_field_expiry
@pytest.mark.parametrize("mode", hot.MEMORY_OR_NOT)
def test_a_field_of_a_hot_hash_expires_before_the_lease_ends(network, mode):
    cluster = network.cluster(4, hot={"lease": hot.LONG_LEASE, "threshold": 2, **hot.MEMORY_OR_NOT[mode]})
    client, owner = cluster.client(), cluster.shards[cluster.owner("key")]

    def served_while_expiring():
        client.pipeline([("HSET", "key", "f", "v", "g", "w"), ("HPEXPIRE", "key", 400, "FIELDS", 1, "f")])
        before, replies = owner.calls("hget"), []

        def has_expired():
            replies.extend(client.pipeline([("HGET", "key", "f")] * 64))
            return replies[-64:] == [None] * 64
        wait_until(has_expired, "the field is gone")
        return owner.calls("hget") - before < 0.8 * len(replies)
    wait_until(served_while_expiring, "the key is spread before its field expires")


@needs_field_expiry
def test_fields_keep_their_expiry_in_a_move_and_those_past_it_stay_gone(network):
    ring = ChangingRing(network, ballast=10, redis_args=("--enable-debug-command", "local"))
    client, keys = ring.client(), [f"key:{n}" for n in range(60)]
    for shard in ring.shards.values():
        assert shard("DEBUG", "SET-ACTIVE-EXPIRE", 0) == "OK"
    for n, key in enumerate(keys):
        value = "v" * (n % 2 * 100)  # a listpack, or a hash table
        client.pipeline(calls(f"""
            HSET {key} late x{value} soon x never x; HEXPIREAT {key} 4000000000 FIELDS 1 late
            HPEXPIRE {key} 1 FIELDS 1 soon; HSET gone:{key} soon x{value}; HPEXPIRE gone:{key} 1 FIELDS 1 soon"""))
    written = time.time()
    wait_until(lambda: time.time() > written + 0.005)
    assert ring.change("ADD", "d")["moved"] > 10
    for key in keys:
        assert client("HEXPIRETIME", key, "FIELDS", 3, "late", "soon", "never") == [4000000000, -2, -1]
        assert client("HGET", f"gone:{key}", "soon") is None


@needs_redis(8, 8)
def test_no_subscriber_hears_of_the_fields_of_a_copy(network):
    cluster = network.cluster(3, redis_args=("--notify-keyspace-events", "hSTIV"))
    subscriber, client = cluster.client(), cluster.client()
    assert subscriber("PSUBSCRIBE", "__sub*")[2] == 1
    for shard in cluster.shards.values():
        hot.in_reserved_db(shard, "HSET", "copy:1", "f", "v")
    for name in cluster.shards:
        client("HSET", cluster.key_on(name), "f", "v")
    channels = [subscriber.read()[2] for _ in range(4 * len(cluster.shards))]
    assert [channel for channel in channels if b"@0__:" not in channel] == []
