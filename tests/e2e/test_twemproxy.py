"""With ketama or modula placement, treering finds every key where the real twemproxy put it."""
import random

import pytest

from harness.nutcracker import Nutcracker

HASHES = ["fnv1a_64", "fnv1_64", "fnv1a_32", "fnv1_32", "one_at_a_time", "md5", "crc16", "crc32", "crc32a", "murmur",
          "jenkins", "hsieh"]
# The order of this list, that of the bytes, signed or not, and twemproxy's own all differ.
NAMES = ["server10", "serveé", "server9", "Server2"]


@pytest.fixture(params=["ketama", "modula"])
def placement(request):
    return request.param


def sample_keys():
    rng = random.Random(1)
    keys = [b"user:%d" % n for n in range(300)]
    keys += [rng.randbytes(size) for size in range(1, 41) for _ in range(15)]
    keys += [bytes(rng.choices(b"{}$abcdef", k=rng.randint(1, 12))) for _ in range(600)]
    return sorted(set(keys))


def assert_all_found(network, placement, hash_name, weights, named=True, tag="", host="127.0.0.1"):
    shards = [network.redis(host=host) for _ in weights]
    tables = [{"address": shard.address, "weight": weight} for shard, weight in zip(shards, weights)]
    lines = [f"{table['address'].removeprefix('unix:')}:{table['weight']}" for table in tables]
    if named:
        tables = [{"name": name, **table} for name, table in zip(NAMES, tables)]
        lines = [f"{line} {name}" for name, line in zip(NAMES, lines)]
    pool = {"distribution": placement, "hash": hash_name, **({"hash_tag": tag} if tag else {})}
    twemproxy = network.start(Nutcracker(network, servers=lines, **pool))
    keys = sample_keys()
    assert twemproxy.client().pipeline(("SET", key, key) for key in keys) == ["OK"] * len(keys)
    # twemproxy's crc32 has 15 bits, so ketama puts nearly all keys on one server.
    assert (placement, hash_name) == ("ketama", "crc32") or all(shard.keys() for shard in shards)

    client = network.router(shard=tables, ring={"placement": placement, "hash": hash_name, "hash_tag": tag}).client()

    assert client.pipeline(("GET", key) for key in keys) == keys
    assert client("MGET", *keys) == keys


@pytest.mark.parametrize("hash_name", HASHES)
def test_named_servers_with_weights_and_tags(network, placement, hash_name):
    assert_all_found(network, placement, hash_name, [1, 2, 3, 7], tag="{}")


@pytest.mark.parametrize("hash_name", HASHES)
def test_unnamed_servers_without_tags(network, placement, hash_name):
    assert_all_found(network, placement, hash_name, [1, 1, 1], named=False)


def test_unnamed_servers_with_weights_and_a_tag_of_equal_characters(network, placement):
    assert_all_found(network, placement, "fnv1a_64", [5, 2, 3], named=False, tag="$$")


def test_unnamed_servers_on_unix_sockets(network, placement):
    assert_all_found(network, placement, "murmur", [1, 2, 1], named=False, host="unix")
