"""Rings whose shards cannot all read each other's dumps, though they may claim the same redis_version."""
import pytest

from harness import Cluster, hot
from harness.versions import server_program

PAIRS = [pytest.param((("valkey", 8), ("valkey", 9)), id="valkey 8 and 9"),
         pytest.param((("redis", 7, 0), ("valkey", 9)), id="redis 7.0 and valkey 9")]


@pytest.fixture(params=PAIRS)
def mixed(network, request):
    old, new = (network.redis(program=server_program(*release)) for release in request.param)
    shards = {"old": old, "new": new}
    router = network.router(shards, hot={"threshold": 2, "lease": "200ms"}, state_dir=str(network.directory()))
    return Cluster(router, shards)


def test_a_store_onto_the_older_shard_fails_and_keeps_its_destination(mixed):
    client, old, new = mixed.client(), mixed.key_on("old"), mixed.key_on("new")
    assert client.pipeline([("SADD", old, "a", "b", "c", "d"), ("SADD", new, "b")]) == [4, 1]
    assert "cannot read a value from another shard" in client("SINTERSTORE", old, old, new).text
    assert client("SCARD", old) == 4
    assert client("SINTER", old, new) == [b"b"]
    assert client("SUNIONSTORE", new, old, new) == 4


def test_the_older_shard_is_sent_no_copy(mixed):
    client, key, owner = mixed.client(), mixed.key_on("new"), mixed.shards["new"]
    client("SET", key, "v")
    hot.read_until(client, ("GET", key), b"v", lambda: owner.calls("dump") >= 4, "the key has been up for copying")
    assert mixed.shards["old"].calls("restore") == 0


def test_keys_are_not_moved_to_the_older_shard(mixed):
    assert "cannot read the dumps of Valkey 9" in mixed.router("RING", "REMOVE", "new").text


def test_a_change_that_cannot_be_undone_says_so(mixed):
    result = mixed.router.admin("remove", "old", "--dry-run")
    assert result.returncode == 0 and "cannot be undone" in result.stderr


def test_info_claims_valkey_only_as_far_as_every_shard_runs_it(mixed):
    claimed = [line for line in mixed.router("INFO", "server").decode().split() if line.startswith("valkey_version")]
    oldest = mixed.shards["old"].info().get("valkey_version")
    assert claimed == ([f"valkey_version:{oldest}"] if oldest else [])
