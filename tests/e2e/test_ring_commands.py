"""RING STATUS, LOCATE and HELP, as redis-cli would send them."""
import json

import pytest

from harness import Error, fields
from harness.resp import to_bytes


def status(cluster):
    return json.loads(cluster.router("RING", "JSON", "STATUS"))


def test_status_reports_what_the_shards_really_hold(network):
    weights, count = [1, 2, 0.5], 7000
    cluster = network.cluster(weights=weights)
    cluster.client().pipeline(("SET", n, n) for n in range(count))

    ring = status(cluster)

    assert (ring["epoch"], ring["state"], ring["placement"]) == (1, "stable", "native")
    assert sum(shard["share"] for shard in ring["shards"]) == pytest.approx(1, abs=0.001)
    for shard, (name, server), weight in zip(ring["shards"], cluster.shards.items(), weights, strict=True):
        keys = server("DBSIZE")
        assert (shard["name"], shard["address"], shard["weight"]) == (name, server.address, weight)
        assert (shard["keys"], shard["health"]) == (keys, "up") and "error" not in shard
        assert shard["share"] == pytest.approx(weight / sum(weights), rel=0.1)
        assert shard["share"] == pytest.approx(keys / count, abs=0.03)
        assert shard["ops_per_second"] >= 0


@pytest.mark.threaded
def test_status_counts_the_requests_of_every_worker(network):
    cluster = network.cluster(2, threads=3)
    key = cluster.key_on("b")
    for _ in range(3):
        cluster.client().pipeline([("INCR", key)] * 100)
    # The margin is for the router's own commands.
    assert [shard["requests"] // 10 for shard in status(cluster)["shards"]] == [0, 30]


@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_status_shows_a_shard_that_does_not_answer_as_down(network, fault):
    cluster = network.cluster(2, timeout="1s")
    getattr(cluster.shards["b"], fault)()
    up, down = status(cluster)["shards"]
    assert (up["health"], up["keys"]) == ("up", 0)
    assert (down["health"], down["keys"], down["ops_per_second"]) == ("down", None, None) and down["error"]


def test_plain_status_has_the_fields_of_the_json_form(cluster, client):
    client("SET", cluster.key_on("c"), "v")
    ring, as_json = fields(client("ring", "status")), status(cluster)
    assert list(ring) == list(as_json)
    assert (ring["epoch"], to_bytes(ring["state"])) == (1, b"stable")
    shards = [fields(shard) for shard in ring["shards"]]
    assert [list(shard) for shard in shards] == [list(shard) for shard in as_json["shards"]]
    assert {to_bytes(shard["name"]): shard["keys"] for shard in shards} == {b"a": 0, b"b": 0, b"c": 1, b"d": 0}


def test_locate_names_the_shard_that_holds_the_key(cluster, client):
    for key in [b"", b"\r\n\0\xff", b"{tag}a", *(b"key:%d" % n for n in range(20))]:
        client("SET", key, "v")
        [name] = cluster.holders(key)
        expected = {"key": key, "shard": name.encode(), "address": cluster.shards[name].address.encode(),
                    "copies": []}
        assert fields(client("RING", "LOCATE", key)) == expected
        assert cluster.owner(key) == name


def test_json_escapes_a_key_as_redis_cli_reads_it(client):
    assert json.loads(client("RING", "JSON", "LOCATE", b'a "\\\r\n\0\xff'))["key"] == r'a \"\\\r\n\x00\xff'


def test_help_lists_the_verbs(client):
    text = b"\n".join(map(to_bytes, client("RING", "HELP")))
    assert all(verb in text for verb in (b"STATUS", b"LOCATE", b"HELP"))


@pytest.mark.parametrize("words, cause", [
    ("NOSUCH", "unknown subcommand 'NOSUCH'"), ("JSON NOSUCH", "unknown subcommand 'NOSUCH'"),
    ("JSON", "unknown subcommand 'JSON'"),
    *((words, "wrong number of arguments") for words in ["", "LOCATE", "JSON LOCATE", "STATUS x", "KEYS"])])
def test_a_wrong_ring_command_is_an_error_and_the_connection_stays_open(client, words, cause):
    reply, after = client.pipeline([("RING", *words.split()), ("PING",)])
    assert isinstance(reply, Error) and reply.startswith(f"ERR {cause}")
    assert after == "PONG"
