"""INFO counts what clients sent and got, whoever answered it."""
import pytest

from harness import Error, encode, wait_until
from harness.versions import like_7_0


def info(client, section):
    return dict(line.split(":", 1) for line in client("INFO", section).decode().splitlines() if ":" in line)


def counts(client):
    """For each command its calls, rejected calls and failed calls; for each error its count; and the totals."""
    found = {}
    for name, text in info(client, "everything").items():
        if name.startswith("cmdstat_"):
            items = dict(item.split("=") for item in text.split(","))
            found[name] = tuple(int(items[each]) for each in ("calls", "rejected_calls", "failed_calls"))
        elif name.startswith("errorstat_"):
            found[name] = int(text.removeprefix("count="))
        elif name in ("total_error_replies", "total_commands_processed"):
            found[name] = int(text)
    return found


def commands(text):
    return [each.split() for each in text.split(";")]


@like_7_0
@pytest.mark.threaded
def test_commands_and_errors_are_counted_as_redis_counts_them(network):
    router, reference = network.cluster(3, password="pw", threads=2).router, network.redis("--requirepass", "pw")

    def seen(server):
        first, second, broken = server.client(), server.client(), server.client()
        assert first.pipeline(commands("AUTH pw; GET before; NOSUCH; CONFIG RESETSTAT; PING"))[-2:] == ["OK", "PONG"]
        second.pipeline(commands("GET k; PING; HELLO 2; AUTH no; AUTH pw; SUBSCRIBE c; GET k; UNSUBSCRIBE"))
        first.pipeline(commands(
            "ECHO x; ECHO; PING a b; NOSUCH; GET; GET a b; CLIENT; CLIENT NOSUCH; CLIENT ID; SELECT x; SELECT 1;"
            "SET k v; INCR k; LPUSH k x; MSET a 1 b 2 c 3 d 4; MGET a b c d; DBSIZE; SUNION s t u; BLPOP k 1; EXEC;"
            "MULTI; MULTI; SET k v; INCR k; LPOP k; PING; CLIENT ID; EXEC; MULTI; GET k; DISCARD; MULTI; GET k; GET;"
            "EXEC; WATCH k; SET k w; MULTI; GET k; EXEC; MULTI; EXEC x; EVALSHA none 0"))
        for error in ("MINE oh", "lone", "A:B# c", "X" * 30 + " y", "X" * 31 + " y"):
            first("EVAL", "return {err=ARGV[1]}", 0, error)
        first.write(encode("CLIENT", "REPLY", "SKIP") + encode("INCR", "k"))
        broken.write(b"*x\r\n")
        broken.read_to_end()
        return counts(first)

    assert seen(router) == seen(reference)


def test_what_only_a_router_refuses_is_rejected_and_so_is_what_a_shard_refuses(network):
    cluster = network.cluster(2, deny=["KEYS"], cross_shard="split")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    client.pipeline([("MULTI",), ("CONFIG", "RESETSTAT"), ("EXEC",)])
    cluster.shards["a"].configure({"maxmemory": 1})
    client.pipeline([("EVAL", "return 1", 2, a, b), ("KEYS", "*"), ("SET", a, 1), ("SET", b, 1)])
    expected = {
        "cmdstat_config|resetstat": (1, 0, 0), "cmdstat_exec": (1, 0, 0), "cmdstat_eval": (0, 1, 0),
        "cmdstat_keys": (0, 1, 0), "cmdstat_set": (1, 1, 0), "errorstat_CROSSSLOT": 1, "errorstat_NOPERM": 1,
        "errorstat_OOM": 1, "total_error_replies": 3, "total_commands_processed": 3}
    assert counts(client) == expected

    for shard in cluster.shards.values():
        shard.kill()
    assert isinstance(client("GET", a), Error)
    assert counts(client)["errorstat_ERR"] == 1 and "cmdstat_set" not in info(client, "default")


@pytest.mark.parametrize("memory", [0, "1mb"])
def test_each_read_of_a_hot_key_counts_once(network, memory):
    client = network.cluster(4, hot={"memory": memory}).client()
    assert client("SET", "k", "v") == "OK"
    for _ in range(100):
        client.pipeline([("GET", "k")] * 190 + [("HLEN", "k")] * 10)
    found = counts(client)
    assert (found["cmdstat_get"], found["cmdstat_hlen"]) == ((19_000, 0, 0), (1000, 0, 1000))
    assert (found["errorstat_WRONGTYPE"], found["total_commands_processed"]) == (1000, 20_001)


def test_the_rate_of_commands_includes_those_that_reach_no_shard(network):
    client = network.cluster(1).client()
    wait_until(lambda: client.pipeline([("PING",)] * 2000)
               and int(info(client, "stats")["instantaneous_ops_per_sec"]) > 1000, "the rate shows them")


def test_scripts_cannot_fill_the_table_of_errors(network):
    client = network.cluster(1).client()
    client.pipeline(("EVAL", "return {err=ARGV[1]}", 0, f"CODE{n} x") for n in range(1000))
    errors = {name: count for name, count in counts(client).items() if name.startswith("errorstat_")}
    assert len(errors) == 129 and errors["errorstat_OTHER"] == 1000 - 128 and sum(errors.values()) == 1000
