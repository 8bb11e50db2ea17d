"""MGET, MSET, DEL, UNLINK, EXISTS and TOUCH with keys on several shards."""
import random

import pytest

COUNTING = ["DEL", "UNLINK", "EXISTS", "TOUCH"]


def pairs(keys):
    return [word for key in keys for word in (key, f"value of {key}")]


def test_mset_puts_each_key_where_get_finds_it_and_mget_keeps_the_order(cluster, client):
    keys = [f"key:{n}" for n in range(5000)]
    assert client("MSET", *pairs(keys)) == "OK"
    assert all(shard.keys() for shard in cluster.shards.values())
    random.Random(1).shuffle(keys)
    values = [f"value of {key}".encode() for key in keys]
    assert client.pipeline(("GET", key) for key in keys) == values
    assert client("MGET", *keys) == values


def test_each_shard_gets_one_command_with_all_its_keys(cluster, client):
    keys = [key for group in zip(cluster.keys_on("a", 5), cluster.keys_on("c", 5)) for key in group]
    before = {name: shard.calls("mget") for name, shard in cluster.shards.items()}
    assert client("MGET", *keys) == [None] * 10
    ran = {name: shard.calls("mget") - before[name] for name, shard in cluster.shards.items()}
    assert ran == {"a": 1, "b": 0, "c": 1, "d": 0}


@pytest.mark.parametrize("name", ["MGET", *COUNTING])
def test_repeated_keys_count_as_on_redis(cluster, client, plain, name):
    a, b, missing = (cluster.key_on(shard) for shard in "abc")
    commands = [("MSET", a, 1, b, 2, a, 3), (name, a, b, a, missing, b, a), ("MGET", a, b)]
    assert client.pipeline(commands) == plain.pipeline(commands)


def test_mset_without_its_last_value_changes_nothing(cluster, client, plain):
    command = ("MSET", cluster.key_on("a"), 1, cluster.key_on("b"), 2, cluster.key_on("c"))
    assert client.raw(*command) == plain.raw(*command)
    assert cluster.contents() == {}


def test_a_random_pipeline_of_split_and_plain_commands_answers_as_on_redis(client, plain):
    rng = random.Random(2)
    names = [b"", b"\r\n", *(b"key:%d" % n for n in range(20))]
    commands = []
    for n in range(3000):
        keys = rng.choices(names, k=rng.randint(1, 8))
        commands.append(rng.choice([
            ("MSET", *(word for key in keys for word in (key, rng.choice([n, "", "$-1\r\n"])))),
            ("MGET", *keys), (rng.choice(COUNTING), *keys), ("INCR", keys[0]), ("RPUSH", keys[0], n),
        ]))
    assert client.pipeline(commands, raw=True) == plain.pipeline(commands, raw=True)


@pytest.mark.parametrize("name", ["MGET", "MSET", *COUNTING])
def test_dead_shards_give_one_error_for_the_whole_command(network, name):
    cluster = network.cluster()
    keys = [cluster.key_on(shard) for shard in "abc"]
    cluster.shards["b"].kill()
    cluster.shards["c"].kill()

    reply, after = cluster.client().pipeline([(name, *(pairs(keys) if name == "MSET" else keys)), ("ECHO", "next")])

    assert cluster.blames("b", reply) or cluster.blames("c", reply), reply
    assert after == b"next"


def test_a_shards_own_error_is_the_reply(network):
    cluster = network.cluster(2)
    keys = [cluster.key_on(shard) for shard in "ab"]
    client = cluster.client()
    assert client("MSET", *pairs(keys)) == "OK"
    cluster.shards["b"]("CONFIG", "SET", "maxmemory", 1)
    assert client("MSET", *pairs(keys)).text == cluster.shards["b"]("SET", "k", "v").text + " (shard b)"
    cluster.shards["b"]("CONFIG", "SET", "maxmemory", 0)
    assert client("MSET", *pairs(keys)) == "OK"
