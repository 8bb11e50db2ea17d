"""Commands whose keys are on one shard answer, and change the data, as on a plain Redis."""
import pytest

from harness import samples
from harness.cluster import is_crossslot
from harness.redis_server import HAS_7_0

# Their numbers depend on the clock or the allocator.
INEXACT = (["OBJECT", "IDLETIME"], ["MEMORY", "USAGE"])


def set_up(call, kind, prefix):
    keys = [prefix + word for word in dict.fromkeys(call) if word in ("K", "K2", "K3")]
    return [[key if word == "K" else word for word in step] for key in keys for step in samples.KINDS[kind]]


def state(server):
    """Every key with its value and whether it expires. A stream's DUMP holds times, so streams are read instead."""
    client = server.client()
    keys = client("KEYS", "*")
    kinds = client.pipeline(("TYPE", key) for key in keys)
    values = client.pipeline(("XRANGE", key, "-", "+") if kind == "stream" else ("DUMP", key)
                             for key, kind in zip(keys, kinds))
    ttls = client.pipeline(("TTL", key) for key in keys)
    return {key: (value, ttl > 0) for key, value, ttl in zip(keys, values, ttls)}


def assert_same_as_plain(cluster, reference, calls, prefix_form):
    commands = []
    for number, call in enumerate(calls):
        for kind in samples.KINDS:
            prefix = prefix_form % f"{kind}:{number}"
            commands += [*set_up(call, kind, prefix), samples.with_keys(call, prefix)]
    replies = cluster.client().pipeline(commands, raw=True)
    expected = reference.client().pipeline(commands, raw=True)
    for command, reply, right in zip(commands, replies, expected):
        compared = slice(1 if command[:2] in INEXACT else None)
        assert reply[compared] == right[compared], command

    states = [state(shard) for shard in cluster.shards.values()]
    assert all(states), "the keys are meant to reach every shard"
    assert sorted(item for one in states for item in one.items()) == sorted(state(reference).items())


@pytest.mark.parametrize("family", samples.SINGLE_KEY)
def test_single_key_commands_act_as_on_redis_for_every_kind_of_value(cluster, reference, family):
    assert_same_as_plain(cluster, reference, samples.SINGLE_KEY[family], "%s:")


def test_multi_key_commands_under_one_hash_tag_act_as_on_redis(cluster, reference):
    assert_same_as_plain(cluster, reference, samples.SPLIT + samples.ATOMIC + samples.OTHER_MULTI_KEY, "{%s}")


def test_split_commands_across_shards_act_as_on_redis(cluster, reference):
    assert_same_as_plain(cluster, reference, samples.SPLIT, "%s:")


def test_atomic_commands_across_shards_act_as_on_redis(cluster, reference):
    # The error for a command that the server lacks quotes its words, which for a pop are those of one shard.
    known = [call for call in samples.ATOMIC if HAS_7_0 or call[0] not in ("LMPOP", "ZMPOP")]
    assert_same_as_plain(cluster, reference, known, "%s:")


def test_keys_that_share_a_shard_by_chance_need_no_tag(cluster, client):
    old, new = cluster.keys_on("b", 2)
    assert client.pipeline([("SET", old, "v"), ("RENAME", old, new), ("GET", new)]) == ["OK", "OK", b"v"]


@pytest.mark.parametrize("call", samples.ATOMIC, ids=lambda call: call[0])
def test_an_atomic_command_across_shards_is_refused_and_changes_nothing(network, call):
    cluster = network.cluster(2, cross_shard="refuse")
    client = cluster.client()
    keys = {"K": cluster.key_on("a"), "DEST": cluster.key_on("b")}
    kind = {"MSETNX": "missing", "SMOVE": "set", "ZMPOP": "zset"}.get(call[0], "list")
    client.pipeline([keys.get(word, word) for word in step] for step in samples.KINDS[kind])
    before = cluster.contents()

    reply = client(*(keys.get(word, word) for word in call))

    assert is_crossslot(reply, *keys.values()), reply
    assert cluster.contents() == before
    assert client("PING") == "PONG"


def test_colocated_prefixes_share_a_shard_whatever_their_tags(network):
    cluster = network.cluster(ring={"colocate": ["rq:"]})
    keys = [f"rq:{{{n}}}" for n in range(50)]
    assert cluster.client()("MSETNX", *(word for key in keys for word in (key, "v"))) == 1
    assert sorted(len(shard.keys()) for shard in cluster.shards.values()) == [0, 0, 50]


def test_a_dump_can_be_restored_on_another_shard(cluster, client):
    source, target = cluster.key_on("a"), cluster.key_on("b")
    client("RPUSH", source, b"\r\n\0", "b")
    assert client("RESTORE", target, 0, client("DUMP", source)) == "OK"
    assert cluster.shards["b"]("LRANGE", target, 0, -1) == [b"\r\n\0", b"b"]


@pytest.mark.parametrize("command", [
    ["PING"], ["ping", "a\r\nb"], ["PING", ""], ["PING", "a", "b"], ["ECHO", b"\0\xff"], ["EcHo", ""], ["gEt", "k"],
    ["object", "Encoding", "k"],
], ids=repr)
def test_ping_echo_and_mixed_case_answer_as_on_redis(client, plain, command):
    assert client.raw(*command) == plain.raw(*command)


def test_keys_are_found_again_after_a_restart_with_the_shards_in_another_order(network):
    cluster = network.cluster(weights=[1, 2, 0.5])
    cluster.client().pipeline(("SET", n, n) for n in range(500))
    cluster.router.settings["shard"].reverse()
    cluster.router.restart()
    assert cluster.client().pipeline(("GET", n) for n in range(500)) == [b"%d" % n for n in range(500)]
