"""The guard on a script whose declared keys are on several shards, so that it runs on copies of them."""
import pytest

from harness import Error
from harness.hot import RESERVED_DB
from harness.redis_server import HAS_7_0
from harness.versions import needs_redis


@pytest.fixture
def keys(cluster):
    return 2, cluster.key_on("b", "app:left"), cluster.key_on("c", "app:right")


def ways(servers, body):
    """The start of each kind of command that runs the body."""
    library = f"#!lua name=copied\nredis.register_function('copied', function(KEYS, ARGV) {body}\nend)"
    for server in servers:
        sha = server("SCRIPT", "LOAD", body)
        assert not HAS_7_0 or server("FUNCTION", "LOAD", "REPLACE", library) == b"copied"
    yield from [("EVAL", body), ("EVALSHA", sha)]
    if HAS_7_0:
        yield "FCALL", "copied"
        for server in servers:
            server("FUNCTION", "DELETE", "copied")


def left_behind(cluster):
    kept = (key for shard in cluster.shards.values()
            for key in shard.client().pipeline([("SELECT", RESERVED_DB), ("KEYS", "*")])[1])
    return [key for key in kept if not key.startswith((b"treering:", b"__treering__:"))]


@pytest.mark.parametrize("call", [
    "'SET', KEYS[1] .. ':more', 1", "'SET', '{' .. KEYS[1] .. '}', 1", "'RENAME', KEYS[1], 'app:other'", "'SELECT', 0",
    "'MOVE', KEYS[1], 0", "'COPY', KEYS[1], KEYS[2], 'DB', 0", "'FLUSHDB'", "'FLUSHALL'", "'KEYS', '{t}*'", "'DBSIZE'",
    "'SCAN', 0", "'SORT', KEYS[2], 'BY', '{t}*'", "'SWAPDB', 0, 1",
])
@pytest.mark.parametrize("ending", ["return 1", "error('another')"])
def test_a_script_that_strays_changes_nothing_even_if_it_catches_the_error(cluster, client, keys, call, ending):
    for way in ways([cluster.router], f"redis.call('SET', KEYS[1], 1) pcall(redis.call, {call}) {ending}"):
        reply = client(*way, *keys)
        assert isinstance(reply, Error) and reply.startswith("ERR Script attempted to ")
        assert "colocate = [" in reply.text
        assert client("DBSIZE") == 0 and left_behind(cluster) == []


def test_the_guard_on_copies_cannot_be_turned_off(network):
    cluster = network.cluster(2, undeclared_keys="allow")
    for way in ways([cluster.router], "return redis.call('GET', 'key:x')"):
        assert 'colocate = ["key:"]' in cluster.router(*way, 2, cluster.key_on("a"), cluster.key_on("b")).text


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("ending", [
    "", "return false", "return {ok='FINE'}", "return {err='MY own'}", "error('mine')", "redis.call('LLEN', KEYS[1])",
    "redis.setresp(3) return {{double=1.5}, {map={a=1}}, {set={b=true}}, true, redis.call('GET', KEYS[2])}",
])
def test_replies_and_messages_are_those_of_one_redis(cluster, reference, keys, protocol, ending):
    servers = cluster.router, reference
    subscribers = [server.client() for server in servers]
    for subscriber in subscribers:
        subscriber("SUBSCRIBE", "news")
    body = f"local n = redis.call('INCR', KEYS[1])\nredis.call('PUBLISH', 'news', n .. '\\0;')\n{ending}"
    for way in ways(servers, body):
        got, expected = (server.client(protocol=protocol).raw(*way, *keys) for server in servers)
        assert got == expected
        assert subscribers[0].read() == subscribers[1].read()


def test_no_message_escapes_from_a_run_that_is_abandoned(cluster, client, keys):
    subscriber = cluster.client()
    subscriber("SUBSCRIBE", "news")
    for way in ways([cluster.router], "redis.call('PUBLISH', 'news', 'early') redis.call('GET', 'other')"):
        assert isinstance(client(*way, *keys), Error)
    client("PUBLISH", "news", "late")
    assert subscriber.read()[2] == b"late"


@needs_redis(7, 0)
def test_a_script_that_may_only_read_stays_so(cluster, client, reference, keys):
    for body in ["return redis.call('MGET', unpack(KEYS))", "return redis.call('DEL', KEYS[1])",
                 "return redis.call('PUBLISH', 'news', 1)"]:
        for server in cluster.router, reference:
            server("SET", keys[1], "v")
            sha = server("SCRIPT", "LOAD", body)
        for way in [("EVAL_RO", body), ("EVALSHA_RO", sha)]:
            assert client(*way, *keys) == reference(*way, *keys)
