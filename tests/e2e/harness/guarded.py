"""A whole ring's work, for shards and routers that ask for passwords or certificates."""
from .redis_server import HAS_7_0
from .wait import wait_until

LIBRARY = "#!lua name=lib\nredis.register_function('length', function(keys) return redis.call('STRLEN', keys[1]) end)"


def signed_in(server, *credentials):
    client = server.client()
    assert client("AUTH", *credentials) == "OK"
    client.address = server.address
    return client


def use_every_feature(connect, admin, shards, newcomer):
    """Runs scripts, blocking, pub/sub, copies and moves. `shards` and `newcomer` are direct, signed-in clients.

    `connect()` gives a signed-in client of the router, and `admin(*args)` runs treering-admin. The newcomer's address
    is in `newcomer.address`.
    """
    client, other = connect(), connect()
    keys = [f"key:{n}" for n in range(200)]
    values = [key.encode() for key in keys]
    assert client.pipeline(("SET", key, key, "EX", 5000) for key in keys) == ["OK"] * len(keys)
    assert client.pipeline([("WATCH", "n"), ("MULTI",), ("SET", "n", 1), ("EXEC",)])[-1] == ["OK"]
    assert client("EVALSHA", client("SCRIPT", "LOAD", "return redis.call('GET', KEYS[1])"), 1, "n") == b"1"
    if HAS_7_0:
        assert client("FUNCTION", "LOAD", LIBRARY) == b"lib"

    other.send("BLPOP", "jobs", 0)
    wait_until(lambda: any(b"blocked_clients:1" in shard("INFO", "clients") for shard in shards), "the client waits")
    assert client("RPUSH", "jobs", "job") == 1
    assert other.read() == [b"jobs", b"job"]
    assert other("SUBSCRIBE", "news") == [b"subscribe", b"news", 1]

    def copies():
        assert client.pipeline([("GET", "n")] * 200) == [b"1"] * 200
        return any(shard.pipeline([("SELECT", 15), ("KEYS", "copy:*"), ("SELECT", 0)])[1] for shard in shards)
    wait_until(copies, "a hot key has a copy")
    assert client.pipeline([("SET", "n", 2)] + [("GET", "n")] * 200) == ["OK"] + [b"2"] * 200

    for change, newcomer_has_keys in ((("add", "new", newcomer.address), True), (("remove", "new"), False)):
        result = admin(*change)
        assert result.returncode == 0, result.stdout + result.stderr
        assert (newcomer("DBSIZE") > 0) == newcomer_has_keys
        assert client("MGET", *keys) == values
        if HAS_7_0:
            assert client.pipeline(("FCALL", "length", 1, key) for key in keys) == [len(key) for key in keys]
        assert client("PUBLISH", "news", "hello") == 1
        assert other.read() == [b"message", b"news", b"hello"]
