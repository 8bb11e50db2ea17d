"""Commands that the table lacks are routed by what the shards say of them."""
import subprocess
from pathlib import Path

import pytest

from harness import wait_until
from harness.cluster import is_crossslot
from harness.redis_server import HAS_7_0
from harness.samples import calls
from harness.versions import needs_redis


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    library = tmp_path_factory.mktemp("module") / "tiny.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("module.c")], check=True)
    return library


def renamed(network, *names, **settings):
    """Each command has "my" before its name."""
    renamings = [word for name in names for word in ("--rename-command", name, "my" + name)]
    return network.cluster(2, redis_args=renamings, **settings)


def test_a_modules_command_goes_to_the_owner_of_its_keys(network, module):
    cluster = network.cluster(2, redis_args=("--loadmodule", module), cross_shard="refuse")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    assert client("TINY.SECOND", a, b, "x") == b"x"
    assert client.pipeline(calls(f"MULTI; tiny.pairs {b} {a}; EXEC"))[-1] == [a.encode()]
    assert client("TINY.PAIRS", b, "x", b) == b.encode(), "the last key needs no value"
    assert is_crossslot(client("TINY.PAIRS", a, 1, b, 2), a, b)
    assert "run it on each shard directly" in client("TINY.KEYLESS").text
    counts = [[shard.calls(name) for name in ("tiny.second", "tiny.pairs")] for shard in cluster.shards.values()]
    assert counts == [[0, 0], [1, 2]]


@pytest.mark.parametrize("cross_shard", ["atomic", "refuse"])
def test_renamed_commands_keep_their_place_in_a_pipeline(network, cross_shard):
    cluster = renamed(network, "incr", "zunion", "blpop", "object", cross_shard=cross_shard)
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    replies = client.pipeline(calls(f"""
        SET {b} 1; MYINCR {b}; GET {b}; MYOBJECT ENCODING {b}; DEL {b}; ZADD {b} 1 m; MYZUNION 1 {b}; RPUSH {a} job
        MYBLPOP {a} 0"""))
    assert replies == ["OK", 2, b"2", b"int", 1, 1, [b"m"], 1, [a.encode(), b"job"]]
    assert client("ZADD", a, 2, "n") == 1
    union = client("MYZUNION", 2, a, b)
    assert union == [b"m", b"n"] if cross_shard == "atomic" else is_crossslot(union, a, b)
    assert client("MYINCR").startswith("ERR wrong number of arguments")


def test_a_renamed_command_that_blocks_stalls_no_one(network):
    cluster = renamed(network, "blpop")
    waiter, client, key = cluster.client(), cluster.client(), cluster.key_on("a")
    waiter.send("MYBLPOP", key, 0)
    wait_until(lambda: cluster.shards["a"].blocked_clients() == 1, "it is blocked")
    assert client("RPUSH", key, "job") == 1
    assert waiter.read() == [key.encode(), b"job"]


@needs_redis(7, 0)
@pytest.mark.parametrize("in_transaction", [False, True])
def test_a_line_break_in_a_renamed_scripts_error_shifts_no_reply(network, in_transaction):
    client = renamed(network, "eval").client()
    assert client("SET", "k", "value") == "OK" and client("MYEVAL", "return 1", 1, "k") == 1
    garbled = ("MYEVAL", '#!lua flags="a\\r\\n-b"\nreturn 1', 1, "k")
    commands = [("MULTI",), garbled, ("EXEC",)] if in_transaction else [garbled]
    *_, error, value = client.pipeline([*commands, ("GET", "k")])
    assert "Unexpected flag" in str(error) and value == b"value"


def test_a_new_name_is_no_way_round_the_routers_checks(network):
    commands = calls("select 15; move k 15; copy k k DB 15; sort k BY w*; flushall; watch k; monitor")
    commands += calls("sort_ro k GET w*") if HAS_7_0 else []
    client = renamed(network, *(command[0] for command in commands)).client()
    for name, *arguments in commands:
        assert "is not supported through treering" in client("my" + name, *arguments).text


def test_a_command_is_not_called_unknown_when_no_shard_can_be_asked(network):
    cluster = network.cluster(1)
    cluster.shards["a"].kill()
    assert cluster.blames("a", cluster.client()("JSON.GET", "k"))
