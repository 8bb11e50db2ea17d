"""A shard in trouble fails its own keys, by name, and is used again once it is well."""
import pytest

from harness import Error, wait_until
from harness.versions import needs_redis

# DNS has no room for a label of 64 letters, so the resolver gives up before it asks any server.
UNRESOLVABLE = "x" * 64 + ".invalid:6379"


def is_loading(shard):
    reply = shard("PING")
    return isinstance(reply, Error) and reply.startswith("LOADING")


def slow_to_load(network):
    """A cluster whose shard b needs a minute to load, until key-load-delay is set to 0. It answers in the meantime."""
    cluster = network.cluster(2, redis_args=["--enable-debug-command", "yes", "--rdbcompression", "no",
                                             "--loading-process-events-interval-bytes", 1024])
    assert cluster.shards["b"]("DEBUG", "POPULATE", 6000, "filler", 1024) == "OK"
    here, there = cluster.key_on("a"), cluster.key_on("b")
    client = cluster.client()
    assert client("MSET", here, "a", there, "b") == "OK"
    return cluster, client, here, there


@needs_redis(7, 0)
def test_a_shard_that_restarts_and_loads_is_named_until_it_has_its_keys(network):
    cluster, client, here, there = slow_to_load(network)
    shard = cluster.shards["b"]
    assert shard("SAVE") == "OK"
    shard.kill()
    shard.command += ["--key-load-delay", 10_000]
    shard._ready = lambda: "Loading RDB" in shard.log()
    shard.start()

    refusal = wait_until(lambda: "LOADING" in (reply := client("GET", there)).text and reply, "the cause is given")
    assert cluster.blames("b", refusal)
    assert client("GET", here) == b"a"

    assert shard("CONFIG", "SET", "key-load-delay", 0) == "OK"
    assert wait_until(lambda: not isinstance(reply := client("GET", there), Error) and [reply]) == [b"b"]


@needs_redis(7, 0)
def test_loading_on_an_open_connection_keeps_its_code_and_names_the_shard(network):
    cluster, client, here, there = slow_to_load(network)
    shard = cluster.shards["b"]
    assert shard("CONFIG", "SET", "key-load-delay", 10_000) == "OK"
    shard.client().send("DEBUG", "RELOAD")
    wait_until(lambda: is_loading(shard), "the shard loads")

    named = Error(shard("GET", there).text + " (shard b)")
    assert client.pipeline([("GET", there), ("MGET", here, there), ("EVAL", "return 1", 1, there), ("GET", here)]) == [
        named, named, named, b"a"]

    assert shard("CONFIG", "SET", "key-load-delay", 0) == "OK"
    wait_until(lambda: client("GET", there) == b"b", "the shard serves again")


def test_a_full_shard_refuses_its_own_writes_by_name_and_still_answers_reads(network):
    cluster = network.cluster(2)
    here, there = cluster.key_on("a"), cluster.key_on("b")
    client, shard = cluster.client(), cluster.shards["b"]
    assert client("SET", there, "old") == "OK"
    assert shard("CONFIG", "SET", "maxmemory", 1) == "OK"

    own = shard("SET", there, "new")
    assert own.startswith("OOM ")
    assert client.pipeline([("SET", there, "new"), ("SET", here, "new"), ("GET", there)]) == [
        Error(own.text + " (shard b)"), "OK", b"old"]

    assert shard("CONFIG", "SET", "maxmemory", 0) == "OK"
    assert client("SET", there, "new") == "OK"


def test_a_frozen_shard_is_logged_when_it_goes_and_when_it_is_back(network):
    cluster = network.cluster(2, timeout="500ms")
    here, there = cluster.key_on("a"), cluster.key_on("b")
    client, shard = cluster.client(), cluster.shards["b"]
    wait_until(lambda: client("MSET", here, "a", there, "b") == "OK")
    shard.freeze()
    reply = client("GET", there)
    assert cluster.blames("b", reply) and "timed out" in reply.text
    wait_until(lambda: client("GET", here) == b"a")
    wait_until(lambda: f"shard b ({shard.address}) timed out" in cluster.router.log())
    shard.thaw()
    wait_until(lambda: client("GET", there) == b"b", "the shard serves again")
    wait_until(lambda: f"shard b ({shard.address}) is up" in cluster.router.log())


@pytest.mark.parametrize("stored", [False, True])
def test_a_router_starts_with_a_shard_down_and_a_name_that_does_not_resolve(network, stored):
    well, late = network.redis(), network.redis()
    late.kill()
    shards = {"well": well.address, "late": f"localhost:{late.port}", "lost": UNRESOLVABLE}
    router = network.router(shard=[{"name": name, "address": address} for name, address in shards.items()],
                            **({"state_dir": str(network.directory())} if stored else {}))
    client = router.client()
    keys = [f"key:{n}" for n in range(60)]

    replies = client.pipeline(("SET", key, 1) for key in keys)
    errors = {reply.text.partition(": ")[0] for reply in replies if reply != "OK"}
    assert errors == {f"ERR shard {name} ({shards[name]}) is unreachable" for name in ("late", "lost")}
    assert replies.count("OK") == well("DBSIZE") > 0
    assert all("cannot resolve" in reply.text for reply in replies if reply != "OK" and "lost" in reply.text)

    late.start()
    wait_until(lambda: client.pipeline(("SET", key, 1) for key in keys) and late("DBSIZE"), "the late shard serves")
