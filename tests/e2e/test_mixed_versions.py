"""A ring in the middle of an upgrade: one shard on Debian's Redis 7.0, and the others on the newer server on PATH."""
import pytest

from harness import Cluster, hot
from harness.changes import Changing
from harness.samples import calls
from harness.versions import DEBIANS_REDIS as OLD
from harness.versions import needs_field_expiry, needs_redis, server_program

pytestmark = needs_redis(7, 2)

DURABLE = ("--appendonly", "yes")


def upgrade(shard):
    shard.command[0] = "redis-server"
    shard.restart()


@pytest.fixture
def mixed(network):
    shards = {"old": network.redis(program=OLD), "new": network.redis(), "also": network.redis()}
    return Cluster(network.router(shards, hot={"threshold": 2, "lease": "200ms"}), shards)


@needs_field_expiry
def test_a_newer_command_runs_on_the_keys_of_a_newer_shard(mixed):
    client, old, new = mixed.client(), mixed.key_on("old"), mixed.key_on("new")
    client.pipeline(calls(f"ZADD {old} 1 m; ZADD {new} 1 m; HSET {{{new}}}h f v"))
    for _ in range(2):  # before and after the router has learned them
        assert client("ZRANK", old, "m", "WITHSCORE").startswith("ERR wrong number of arguments")
        assert client("HTTL", old, "FIELDS", 1, "f").startswith("ERR unknown command")
        assert client.pipeline(calls(f"ZRANK {new} m WITHSCORE; HTTL {{{new}}}h FIELDS 1 f")) == [[0, b"1"], [-1]]


@pytest.mark.parametrize("name, holders", [("old", []), ("new", ["also"])])
def test_copies_go_only_to_shards_of_the_owners_release(mixed, name, holders):
    client, key, owner = mixed.client(), mixed.key_on(name), mixed.shards[name]
    client("ZADD", key, 1.1, "m")
    hot.read_until(client, ("ZSCORE", key, "m"), owner("ZSCORE", key, "m"), lambda: owner.calls("dump") >= 4,
                   "the key has been up for copying four times")
    assert [other for other, shard in mixed.shards.items() if shard.calls("restore")] == holders


def test_an_owner_that_forbids_info_gets_no_copies_on_another_release(network):
    shards = {"old": network.redis("--rename-command", "info", "", program=OLD),
              "alike": network.redis(program=OLD), "new": network.redis()}
    cluster = Cluster(network.router(shards, hot={"threshold": 2, "lease": "200ms"}), shards)
    client, key = cluster.client(), cluster.key_on("old")
    client("ZADD", key, 1.1, "m")
    hot.read_until(client, ("ZSCORE", key, "m"), b"1.1000000000000001", lambda: shards["alike"].calls("restore") >= 4,
                   "the key has been copied four times")
    assert shards["new"].calls("restore") == 0


@pytest.mark.parametrize("forbidden", ["memory", "info"])
def test_a_gather_runs_on_a_newer_shard_that_forbids_a_command(network, forbidden):
    shards = {"old": network.redis(program=OLD), "new": network.redis("--rename-command", forbidden, "")}
    cluster = Cluster(network.router(shards), shards)
    client, old, new = cluster.client(), cluster.key_on("old"), cluster.key_on("new")
    client.pipeline([("SADD", old, *range(1000)), ("SADD", new, 1, 1000)])
    assert client("SINTER", old, new) == [b"1"]


def test_a_gather_runs_on_the_newer_shard_or_says_why_it_cannot(mixed):
    client, (old, stored), new = mixed.client(), mixed.keys_on("old", 2), mixed.key_on("new")
    client.pipeline([("SADD", old, *range(1000)), ("SADD", new, 1, 1000), ("SET", stored, "kept")])
    assert client("SINTER", old, new) == client("SINTER", new, old) == [b"1"]
    refusal = client("SUNIONSTORE", stored, old, new)
    assert mixed.blames("old", refusal) and "newer Redis" in refusal.text
    assert client("GET", stored) == b"kept"
    assert client("SUNIONSTORE", new, old, new) == 1001


def test_keys_do_not_start_to_move_to_an_older_shard(network):
    ring = Changing(network, 1)
    ring.refuses(["ADD", "b", network.redis(program=OLD).address], "DUMP payload version")


@pytest.mark.parametrize("giver, taker", [(("valkey", 9), ("redis", 8)), (("redis", 8), ("valkey", 9))],
                         ids=["to redis", "to valkey"])
def test_keys_do_not_start_to_move_between_valkey_9_and_redis_8(network, giver, taker):
    ring = Changing(network, 1, program=server_program(*giver))
    ring.refuses(["ADD", "b", network.redis(program=server_program(*taker)).address], "DUMP payload version")


@pytest.mark.parametrize("aborted", [False, True], ids=["move", "abort"])
def test_keys_on_an_upgraded_shard_wait_for_the_upgrade_of_the_one_that_they_go_to(network, aborted):
    ring = Changing(network, 1, program=OLD, redis_args=DURABLE)
    ring.shards["b"] = network.redis(*DURABLE, program=OLD)
    giver, taker = (ring.shards[name] for name in ("ba" if aborted else "ab"))
    ring.crawl("ADD", "b", ring.shards["b"].address)
    upgrade(giver)
    if aborted:
        ring.ask("ABORT")
    ring.paused("DUMP payload version")
    upgrade(taker)
    ring.hurry()
    ring.check_keys()


def test_an_equal_value_on_a_newer_shard_is_no_conflict(network):
    ring = Changing(network, 1, program=OLD)
    ring.crawl("ADD", "b", ring.spare("b").address)
    key, = ring.last_to_leave("a", 1)
    ring.shards["b"]("SET", key, key)
    assert ring.hurry()["conflicts"] == 0


def test_an_abort_that_would_move_keys_to_an_older_shard_is_refused(network):
    ring = Changing(network, 1, program=OLD)
    ring.crawl("ADD", "b", ring.spare("b").address)
    assert "DUMP payload version" in ring.router("RING", "ABORT").text
    ring.hurry()
    ring.check_keys()


def test_a_missing_key_on_a_newer_shard_makes_no_operand_travel(mixed):
    client, old, missing = mixed.client(), mixed.key_on("old"), [mixed.key_on("new", prefix) for prefix in "az"]
    client("SADD", old, 1)
    assert client("SUNION", old, *missing) == [b"1"]
    assert mixed.shards["old"].calls("dump") == 0
