"""With ketama placement, treering finds every key where the real twemproxy put it."""
import random

import pytest

from harness.nutcracker import Nutcracker

HASHES = ["fnv1a_64", "fnv1_64", "fnv1a_32", "fnv1_32", "one_at_a_time", "md5", "crc16", "crc32", "crc32a", "murmur",
          "jenkins", "hsieh"]


def sample_keys():
    rng = random.Random(1)
    keys = [b"user:%d" % n for n in range(300)]
    keys += [rng.randbytes(size) for size in range(1, 41) for _ in range(15)]
    keys += [bytes(rng.choices(b"{}$abcdef", k=rng.randint(1, 12))) for _ in range(600)]
    return sorted(set(keys))


def assert_all_found(network, hash_name, weights, named=True, tag="", host="127.0.0.1"):
    shards = [network.redis(host=host) for _ in weights]
    tables = [{"address": shard.address, "weight": weight} for shard, weight in zip(shards, weights)]
    lines = [f"{table['address'].removeprefix('unix:')}:{table['weight']}" for table in tables]
    if named:
        tables = [{"name": f"server{n}", **table} for n, table in enumerate(tables)]
        lines = [f"{line} server{n}" for n, line in enumerate(lines)]
    twemproxy = network.start(Nutcracker(network, servers=lines, hash=hash_name, **({"hash_tag": tag} if tag else {})))
    keys = sample_keys()
    assert twemproxy.client().pipeline(("SET", key, key) for key in keys) == ["OK"] * len(keys)
    # twemproxy's crc32 has 15 bits, which puts nearly all keys on one server.
    assert hash_name == "crc32" or all(shard.keys() for shard in shards)

    client = network.router(shard=tables, ring={"placement": "ketama", "hash": hash_name, "hash_tag": tag}).client()

    assert client.pipeline(("GET", key) for key in keys) == keys
    assert client("MGET", *keys) == keys


@pytest.mark.parametrize("hash_name", HASHES)
def test_named_servers_with_weights_and_tags(network, hash_name):
    assert_all_found(network, hash_name, [1, 2, 3, 7], tag="{}")


@pytest.mark.parametrize("hash_name", HASHES)
def test_unnamed_servers_without_tags(network, hash_name):
    assert_all_found(network, hash_name, [1, 1, 1], named=False)


def test_unnamed_servers_with_weights_and_a_tag_of_equal_characters(network):
    assert_all_found(network, "fnv1a_64", [5, 2, 3], named=False, tag="$$")


def test_unnamed_servers_on_unix_sockets(network):
    assert_all_found(network, "murmur", [1, 2, 1], named=False, host="unix")
