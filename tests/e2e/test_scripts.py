"""Lua scripts and functions."""
import hashlib

import pytest

from harness import Error, wait_until
from harness.versions import needs_redis

INCR = "return redis.call('INCR', KEYS[1])"


def sha(body):
    return hashlib.sha1(body.encode()).hexdigest()


def library(name, result):
    return (f"#!lua name={name}\nredis.register_function{{function_name='{name}', flags={{'no-writes'}}, "
            f"callback=function() return {result} end}}")


def one_key_each(cluster):
    return [cluster.key_on(name) for name in cluster.shards]


def restart(cluster, name):
    key = cluster.key_on(name)
    cluster.shards[name].restart()
    wait_until(lambda: cluster.router("GET", key) is None, "the shard is back")


@needs_redis(7, 0)
@pytest.mark.parametrize("protocol", [2, 3])
def test_a_pipeline_of_scripts_and_functions_is_answered_as_by_redis(cluster, reference, protocol):
    keys = one_key_each(cluster)
    read, broken, queued = "return redis.call('GET', KEYS[1])", "return (", "return 'queued'"

    def everywhere(*command):
        return [(*command, 1, key) for key in keys] + [(*command, 0)]

    commands = [
        ("SCRIPT", "FLUSH"), ("FUNCTION", "FLUSH"), *everywhere("EVALSHA", sha(INCR)),
        ("EVAL", INCR, 1, keys[1]), *everywhere("EVALSHA", sha(INCR)), *everywhere("EVALSHA", sha(INCR).upper()),
        ("SCRIPT", "LOAD", read), *everywhere("EVALSHA_RO", sha(read)), *everywhere("EVAL_RO", INCR),
        ("EVAL", "redis.setresp(3); return {ARGV[1], {double=1.5}, {map={a=1}}, false}", 0, "x"),
        ("EVAL", broken, 0), ("SCRIPT", "LOAD", broken), *everywhere("EVALSHA", sha(broken)),
        ("EVAL", INCR, -1), ("EVAL", INCR, 2, "k"), ("EVAL", INCR, "x"), ("EVALSHA", "short", 0),
        ("SCRIPT", "EXISTS", sha(INCR), sha(broken), sha(read), "short"),
        ("SCRIPT", "FLUSH", "NEVER"), ("SCRIPT", "EXISTS", sha(INCR)), ("SCRIPT", "KILL"),
        ("MULTI",), ("SCRIPT", "LOAD", queued), ("EVALSHA", sha(queued), 0), ("EVALSHA", sha(INCR), 1, keys[2]),
        ("EXEC",), *everywhere("EVALSHA", sha(queued)),
        ("SCRIPT", "FLUSH", "ASYNC"), ("SCRIPT", "EXISTS", sha(INCR)), *everywhere("EVALSHA", sha(INCR)),
        *everywhere("FCALL", "f"), ("FUNCTION", "LOAD", library("f", 1)), *everywhere("FCALL", "f"),
        ("FUNCTION", "LOAD", library("f", 2)), ("FUNCTION", "LOAD", "no header"), *everywhere("FCALL_RO", "f"),
        ("FUNCTION", "LOAD", "REPLACE", library("f", 3)), *everywhere("FCALL", "f"),
        ("MULTI",), ("FCALL", "f", 1, keys[3]), ("EXEC",),
        ("FUNCTION", "LIST", "WITHCODE"), ("FUNCTION", "STATS"), ("FUNCTION", "KILL"),
        ("FUNCTION", "DELETE", "f"), ("FUNCTION", "DELETE", "f"), *everywhere("FCALL", "f"),
        ("FUNCTION", "LOAD", library("g", 4)), ("FUNCTION", "FLUSH"), *everywhere("FCALL", "g"), ("FUNCTION", "LIST"),
        ("FUNCTION", "DUMP"),
    ]
    got, expected = (zip(commands, server.client(protocol=protocol).pipeline(commands, raw=True))
                     for server in (cluster.router, reference))
    assert list(got) == list(expected)


def test_a_script_with_keys_on_several_shards_can_be_refused(network):
    cluster = network.cluster(2, cross_shard="refuse")
    client = cluster.client()
    assert client("EVAL", INCR, 2, cluster.key_on("a"), cluster.key_on("b")).startswith("CROSSSLOT")
    assert client("DBSIZE") == 0


@needs_redis(7, 0)
def test_a_dump_of_functions_restores_them_on_every_shard(cluster, client):
    *_, dump, _ = client.pipeline([("FUNCTION", "FLUSH"), ("FUNCTION", "LOAD", library("f", 7)), ("FUNCTION", "DUMP"),
                                   ("FUNCTION", "FLUSH")])
    assert client("FUNCTION", "RESTORE", dump) == "OK"
    assert [shard("FCALL", "f", 0) for shard in cluster.shards.values()] == [7] * 4
    assert client("FUNCTION", "FLUSH") == "OK"


@needs_redis(7, 0)
@pytest.mark.threaded
def test_what_was_loaded_once_works_on_a_restarted_shard_from_every_thread(network):
    cluster = network.cluster(2, threads=2)
    clients, key = [cluster.client(), cluster.client()], cluster.key_on("b")
    clients[0].pipeline([("SCRIPT", "LOAD", "return 1"), ("FUNCTION", "LOAD", library("f", 2))])
    calls = [("EVALSHA", sha("return 1"), 1, key), ("FCALL", "f", 1, key)]
    for client in clients:
        for commands, last in [(calls, 2), ([("MULTI",), *calls, ("EXEC",)], [1, 2]),
                               ([("WATCH", key), ("MULTI",), *calls, ("EXEC",)], [1, 2])]:
            cluster.shards["b"].restart()
            wait_until(lambda: client("GET", key) is None, "the shard is back")
            replies = client.pipeline(commands)
            assert replies[-1] == last and not any(isinstance(reply, Error) for reply in replies)


def test_a_script_loaded_while_a_shard_is_down_works_there_later(network):
    cluster = network.cluster(2)
    cluster.shards["a"].kill()
    assert cluster.router("SCRIPT", "LOAD", INCR) == sha(INCR).encode()
    assert cluster.router("EVAL", "return 5", 0) == 5
    restart(cluster, "a")
    assert cluster.router("EVALSHA", sha(INCR), 1, cluster.key_on("a")) == 1


@needs_redis(7, 0)
def test_a_new_router_learns_the_functions_from_the_shards(network):
    cluster = network.cluster(2)
    cluster.shards["b"]("FUNCTION", "LOAD", library("f", 7))
    assert cluster.router("FCALL", "f", 1, cluster.key_on("a")) == 7


@needs_redis(7, 0)
def test_a_busy_shard_is_not_taken_to_have_no_functions(network):
    cluster = network.cluster(1, redis_args=["--lua-time-limit", 10])
    shard, client = cluster.shards["a"], cluster.client()
    shard("FUNCTION", "LOAD", library("f", 7))
    assert client("GET", "k") is None
    shard.client().send("EVAL", "while true do end", 0)
    wait_until(lambda: shard("PING") != "PONG", "the shard is busy")
    assert client("FCALL", "f", 0).startswith("BUSY")
    shard("SCRIPT", "KILL")
    wait_until(lambda: client("FCALL", "f", 0) == 7, "the script has ended")
    restart(cluster, "a")
    assert client("FCALL", "f", 0) == 7


@needs_redis(7, 0)
def test_a_call_during_function_delete_does_not_bring_the_library_back(network):
    cluster = network.cluster(2, relayed=True)
    admin, key = cluster.client(), cluster.key_on("a")
    assert admin("FUNCTION", "LOAD", library("f", 7)) == b"f"
    cluster.relays["b"].hold("replies")
    admin.send("FUNCTION", "DELETE", "f")
    wait_until(lambda: cluster.shards["a"].calls("function|delete") == 1, "shard a has deleted it")
    cluster.client().pipeline([("SELECT", 0), ("HELLO", 3), ("FCALL", "f", 1, key)])
    cluster.relays["b"].release()
    assert admin.read() == "OK"
    assert admin("FUNCTION", "LIST") == []


@pytest.mark.parametrize("kind", ["SCRIPT", pytest.param("FUNCTION", marks=needs_redis(7, 0))])
def test_kill_finds_the_busy_shard(network, kind):
    cluster = network.cluster(3, redis_args=["--lua-time-limit", 10], timeout="30s")
    runner, key = cluster.client(), cluster.key_on("b")
    runner("FUNCTION", "LOAD", library("spin", "(function() while true do end end)()"))
    runner.send(*(("EVAL", "while true do end") if kind == "SCRIPT" else ("FCALL", "spin")), 1, key)
    wait_until(lambda: cluster.shards["b"]("PING") != "PONG", "the shard is busy")
    if kind == "FUNCTION":
        assert cluster.router("FUNCTION", "STATS")[1][:2] == [b"name", b"spin"]
    assert cluster.router(kind, "KILL") == "OK"
    assert "killed by user" in runner.read().text


def test_kill_reaches_a_shard_that_is_too_busy_to_greet_the_router(network):
    cluster = network.cluster(1, redis_args=["--lua-time-limit", 10], timeout="2s")
    client = cluster.client()
    assert cluster.blames("a", client("EVAL", "while true do end", 0))
    refusal = client("GET", "k")
    assert refusal.startswith("BUSY ") and refusal.text.endswith("(shard a)")
    assert client("SCRIPT", "KILL") == "OK"


@pytest.mark.parametrize("count, padding", [(10_000, 0), (32, 1 << 20)])
def test_the_router_forgets_the_least_recently_used_scripts(network, count, padding):
    cluster = network.cluster(2)
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    fillers = [("EVAL", f"return {n} --{' ' * padding}", 1, a) for n in range(count)]
    client.pipeline([("EVAL", "return 'old'", 1, a), ("EVAL", "return 'used'", 1, a), *fillers[:count // 2],
                     ("EVALSHA", sha("return 'used'"), 1, a), *fillers[count // 2:]])
    assert client("EVALSHA", sha("return 'used'"), 1, b) == b"used"
    cluster.shards["a"]("FLUSHALL")  # and with it the bodies that the shard keeps
    assert client("EVALSHA", sha("return 'old'"), 1, b).startswith("NOSCRIPT")
