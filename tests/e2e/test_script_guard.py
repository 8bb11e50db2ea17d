"""The guard on the keys that a script does not declare."""
import hashlib
import json
import random

import pytest

from harness import Error, wait_until
from harness.changing import ChangingRing, scattered
from harness.cluster import Cluster
from harness.redis_server import HAS_7_0
from harness.versions import needs_redis
from released import GOLDEN

SET = "return redis.call('SET', ARGV[1], 'v')"
INCR = "return redis.call('INCR', ARGV[1])"
# The router cannot see this key among the arguments.
SET_COMPUTED = "return redis.call('SET', ARGV[1] .. ARGV[2], 'v')"
RUN = "return redis.call(unpack(ARGV))"
HASHES = "fnv1a_64 fnv1_64 fnv1a_32 fnv1_32 one_at_a_time md5 crc16 crc32 crc32a murmur jenkins hsieh".split()


def sha(body):
    return hashlib.sha1(body.encode()).hexdigest()


def is_refused(reply, key=""):
    return isinstance(reply, Error) and reply.startswith("ERR Script attempted to ") and key in reply.text


def owners(cluster, keys):
    with cluster.client() as client:
        replies = client.pipeline(("RING", "JSON", "LOCATE", key) for key in keys)
    return [json.loads(reply)["shard"] for reply in replies]


def check_guard(cluster):
    """A key of the script's own shard is written, and one of another is refused."""
    for _ in range(3):  # the first call carries the ring, and later ones find it on the shard
        declared, own, other = cluster.key_on("a", "declared"), cluster.key_on("a"), cluster.key_on("b")
        assert cluster.router("EVAL", SET_COMPUTED, 1, declared, own[:2], own[2:]) == "OK"
        assert is_refused(cluster.router("EVAL", SET_COMPUTED, 1, declared, other[:2], other[2:]), other)
        assert cluster.router("DEL", own, other) == 1 and cluster.holders(other) == []


def test_a_key_of_another_shard_is_refused_with_the_line_that_cures_it(network):
    cluster = network.cluster(3)
    declared, other = cluster.key_on("a", "shop:cart"), cluster.key_on("b", "shop:stock")
    client = cluster.client()
    client("SCRIPT", "LOAD", SET)
    calls = [("EVAL", SET), ("EVALSHA", sha(SET))]
    if HAS_7_0:
        calls.append(("EVAL_RO", "return redis.call('GET', ARGV[1])"))
    for call in calls:
        reply = client(*call, 1, declared, other)
        assert is_refused(reply, f'"{other}"') and reply.text.endswith('colocate = ["shop:"]')
        assert client.pipeline([("MULTI",), (*call, 1, declared, other), ("EXEC",)])[-1] == [reply]
    assert cluster.holders(other) == []
    wait_until(lambda: sha(SET) in cluster.router.log(), "the script is logged")
    assert cluster.router.log().count(sha(SET)) == 1
    assert network.cluster(3, ring={"colocate": ["shop:"]}).router("EVAL", SET, 1, declared, other) == "OK"


def test_keys_with_no_common_prefix_are_cured_by_a_group(network, cluster, client):
    declared, other = cluster.key_on("a", "cart"), cluster.key_on("b", "stock")
    line = client("EVAL", SET, 1, declared, other).text.partition("colocate = ")[2]
    assert json.loads(line) == [["cart:", "stock:"]]
    assert network.cluster(4, ring={"colocate": json.loads(line)}).router("EVAL", SET, 1, declared, other) == "OK"


def test_a_refused_key_is_shown_as_data(cluster, client):
    key = cluster.key_on("b", 'a"\r\n+OK\0[x]')
    assert is_refused(client("EVAL", SET, 1, cluster.key_on("a"), key), r'"a\x22\x0d\x0a+OK\x00[x]:')
    assert client("PING") == "PONG"


@pytest.mark.parametrize("body", [
    "local ok, e = pcall(redis.call, 'SET', ARGV[1], 1) return e",
    "local ok, e = pcall(function() redis.call('SET', ARGV[1], 1) end) return e",
    "local r = redis return r.pcall('SET', ARGV[1], 1).err",
    "local call = redis.pcall return call('SET', ARGV[1], 1).err",
    "return redis['pcall']('s' .. 'et', ARGV[1], 1).err",
    "KEYS[1] = ARGV[1] return redis.pcall('SET', KEYS[1], 1).err",
])
def test_a_script_can_catch_the_refusal(cluster, client, body):
    other = cluster.key_on("b")
    assert f'key "{other}"'.encode() in client("EVAL", body, 1, cluster.key_on("a"), other)
    assert cluster.holders(other) == []


@pytest.mark.parametrize("words", [
    "MSET {t}a 1 OTHER 2", "DEL {t}a OTHER", "RENAME {t}a OTHER", "ZUNIONSTORE {t}a 2 {t}b OTHER", "XINFO STREAM OTHER",
    "XREAD STREAMS OTHER 0", "SORT {t}a STORE OTHER", "SORT {t}a BY w*", "SORT {t}a LIMIT 0 1 GET # GET w*->f",
    "KEYS *", "KEYS a*", "KEYS {t*", "SCAN 0", "SCAN 0 MATCH {t}* MATCH a*", "DBSIZE", "RANDOMKEY", "FLUSHDB",
    "FLUSHALL", "SWAPDB 0 1",
])
def test_every_way_to_reach_another_shards_keys_is_refused(cluster, client, words):
    other = cluster.key_on("a" if cluster.owner("{t}") != "a" else "b")
    words = words.replace("OTHER", other).split()
    assert is_refused(client("EVAL", RUN, 1, "{t}", *words))
    assert is_refused(client("EVAL", f"return redis.call({json.dumps(words)[1:-1]})", 1, "{t}"))


def test_patterns_within_the_scripts_group_work(network):
    client = network.cluster(3, ring={"colocate": ["q:", "q:far:"]}).client()
    client.pipeline([("RPUSH", "{t}list", 1), ("SET", "{t}w1", "x"), ("SET", "q:a1", 1)])
    assert client("EVAL", RUN, 1, "{t}list", "SORT", "{t}list", "BY", "nosort", "GET", "{t}w*") == [b"x"]
    assert client("EVAL", RUN, 1, "{t}list", "KEYS", "{t}w*") == [b"{t}w1"]
    assert client("EVAL", RUN, 1, "q:x", "SCAN", 0, "COUNT", 99, "MATCH", "q:a?") == [b"0", [b"q:a1"]]
    assert client("EVAL", RUN, 0, "KEYS", "{t}w*") == [b"{t}w1"]
    assert is_refused(client("EVAL", RUN, 1, "q:x", "KEYS", "q:*"))


@pytest.mark.parametrize("ring", [
    {}, {"hash_tag": "", "colocate": ["a", "ab", ["b", "*c", "*dd"], ["ca", "*d"]]}, {"placement": "modula"},
    # Under ketama, crc32 puts nearly all keys on one shard.
    *({"placement": "modula" if name == "crc32" else "ketama", "hash": name} for name in HASHES),
], ids=str)
def test_the_guard_agrees_with_the_router_on_every_keys_owner(network, ring):
    cluster = network.cluster(3, weights=[1, 2, 1], ring=ring)
    draw = random.Random(1)
    sizes = [*range(260), 1023, 1024, 1025, 2049, 5000]
    keys = [draw.randbytes(size) for size in sizes for _ in range(2)] + [b"%d" % n for n in range(20)]
    keys += [bytes(draw.choices(b"abcdxy{}", k=draw.randrange(1, 9))) for _ in range(300)]
    body = """local allowed = {}
              for i, key in ipairs(ARGV) do allowed[i] = pcall(redis.call, 'TYPE', key) and 1 or 0 end
              return allowed"""
    expected = owners(cluster, keys)
    names = [scattered(str(n)).replace("a", "A").replace("b", "B").upper() for n in range(300)]
    for name in cluster.shards:
        declared = names[owners(cluster, names).index(name)]
        assert cluster.router("EVAL", body, 1, declared, *keys) == [int(owner == name) for owner in expected]


def test_a_number_is_the_key_that_redis_makes_of_it(cluster, client):
    numbers = range(10**15, 10**15 + 20)
    replies = client.pipeline(("EVAL", "return redis.call('SET', tonumber(ARGV[1]), 1)", 0, n) for n in numbers)
    assert replies == ["OK"] * 20 and client("EXISTS", *numbers) == 20


def test_names_after_a_declared_key_and_keys_that_are_there_are_used_and_reported(network):
    cluster = network.cluster(3)
    declared = cluster.key_on("a")
    derived, left = cluster.key_on("b", declared), cluster.key_on("b", "left")
    cluster.shards["a"]("SET", left, 5)
    assert cluster.router("EVAL", SET, 1, declared, derived) == "OK" and cluster.holders(derived) == ["a"]
    assert cluster.router("EVAL", INCR, 1, declared, left) == 6
    for body, key in [(SET, derived), (INCR, left)]:
        wait_until(lambda: f'{sha(body)} uses key "{key}"' in cluster.router.log(), "it is reported")


@pytest.mark.parametrize("shards, settings", [(1, {}), (3, {"undeclared_keys": "allow"})])
def test_there_is_no_guard_on_one_shard_or_when_it_is_turned_off(network, shards, settings):
    cluster = network.cluster(shards, **settings)
    declared, keys = cluster.key_on("a"), [f"other:{n}" for n in range(20)]
    assert cluster.client().pipeline(("EVAL", SET, 1, declared, key) for key in keys) == ["OK"] * 20
    assert cluster.router("EVAL", RUN, 0, "DBSIZE") == 20


def test_a_script_that_plainly_uses_its_declared_keys_goes_as_it_is(network):
    cluster = network.cluster(2)
    body, shard = "local key = KEYS[1] return redis.call('INCR', key)", cluster.shards["a"]
    client, key = cluster.client(), cluster.key_on("a")
    client("EVAL", body, 1, key)
    before = shard.calls("eval")
    assert [client("EVAL", body, 1, key), client("EVALSHA", sha(body), 1, key)] == [2, 3]
    assert (shard.calls("eval") - before, shard.calls("evalsha")) == (1, 1)


AS_ON_ONE_REDIS = [
    "return {#KEYS, #ARGV, ARGV[#ARGV], redis.call('GET', ARGV[1])}",
    "redis.call('SET', ARGV[1], 'x')\n\nreturn redis.call('INCR',\n ARGV[1])",
    "local rcall = redis.call\nlocal function f()\n  return rcall('LPUSH', ARGV[1])\nend\nf()",
    "redis.call('GET', ARGV[1])\nerror('mine')", "redis.call('GET', ARGV[1])\n\nerror({err='MINE too'})",
    "redis.call('GET', ARGV[1])\nlocal x = nil + 1", "redis.call('GET', ARGV[1])\nreturn nowhere",
    "redis.call('GET', ARGV[1])\nredis.call('NO', ARGV[1])", "redis.call('GET', ARGV[1])\nredis.call('GET', {})",
    "redis.call('GET', ARGV[1])\nredis.call()", "redis.call('GET', ARGV[1])\nredis.call('GET', nil)",
    "return redis.pcall('HSET', ARGV[1])", "redis.call('GET', ARGV[1]) return redis.error_reply('MY own')",
    "redis.call('GET', ARGV[1]) return redis.status_reply(redis.sha1hex(''))", "redis.call('GET', ARGV[1]) -- end",
    "redis.setresp(3) redis.call('HSET', ARGV[1], 'a', 1) return {redis.call('HGETALL', ARGV[1]), {double=1.5}, true}",
    "redis.call('GET', ARGV[1]) return false", "return redis.call('GET', ARGV[1]) +",
    "return ARGV[1]:len() redis.call(x)",
    "local s = [==[ redis.call( ]] ]==] --[[ ) ]] return s .. '\\')' .. redis.call('TYPE', ARGV[1]).ok",
    "#!lua flags=no-writes\nredis.call('GET', ARGV[1])\nreturn redis.call('DEL', ARGV[1])",
    "#!lua flags=nonsense\nreturn redis.call('GET', ARGV[1])",
]


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("way", ["tagged", "reported", "no keys"])
def test_a_guarded_script_has_the_replies_and_errors_of_one_redis(cluster, reference, protocol, way):
    declared = cluster.key_on("a")
    arguments = {"tagged": (1, "{t}", "{t}x"), "reported": (1, declared, cluster.key_on("b", declared)),
                 "no keys": (0, cluster.key_on("c"))}[way]
    for body in AS_ON_ONE_REDIS:
        commands = [("EVAL", body, *arguments), ("FLUSHDB",), ("EVALSHA", sha(body), *arguments), ("FLUSHDB",)]
        if arguments[0]:
            commands += [("MULTI",), ("EVALSHA", sha(body), *arguments), ("EXEC",), ("FLUSHDB",)]
        got, expected = (server.client(protocol=protocol).pipeline(commands, raw=True)
                         for server in (cluster.router, reference))
        # Redis 6.2 raises the error for an unknown global in a script of its own.
        assert got == [reply.replace(b"@enable_strict_lua", b"@user_script") for reply in expected], body


def test_scripts_that_are_made_for_each_call_do_not_each_leave_the_guard_on_the_shard(network, plain):
    cluster = network.cluster(2)
    client, declared, other = cluster.client(), cluster.key_on("a"), cluster.key_on("b")

    def cached_after(numbers):
        replies = client.pipeline(("EVAL", f"return redis.call('GET', '{other}') or {n}", 1, declared) for n in numbers)
        assert all(is_refused(reply, other) for reply in replies)
        return int(cluster.shards["a"].info("memory")["used_memory_scripts"])

    before = cached_after(range(200))
    assert cached_after(range(200, 400)) - before < 200 * 1000
    for body in AS_ON_ONE_REDIS[:6]:
        assert client("EVAL", body, 1, "{t}", "{t}x") == plain("EVAL", body, 1, "{t}", "{t}x")


def test_a_guarded_script_can_be_killed(network):
    cluster = network.cluster(2, redis_args=["--lua-time-limit", 10], timeout="30s")
    runner = cluster.client()
    runner.send("EVAL", "redis.call('GET', KEYS[1] .. '') while true do end", 1, cluster.key_on("b"))
    wait_until(lambda: cluster.shards["b"]("PING") != "PONG", "the shard is busy")
    assert cluster.router("SCRIPT", "KILL") == "OK"
    assert "killed by user" in (text := runner.read().text) and "treering" not in text


def test_the_database_that_a_script_selects_is_kept(cluster, client):
    declared, own = cluster.key_on("b", "declared"), cluster.key_on("b")
    client("SELECT", 2)
    for count in 1, 2, 3:
        for body in INCR, f"redis.call('SELECT', 3) {INCR}":
            assert client("EVAL", body, 1, declared, own) == count
    assert client.pipeline([("GET", own), ("SELECT", 3), ("GET", own)]) == [b"3", "OK", b"3"]


def test_what_scripts_with_no_keys_write_can_be_read(cluster, client):
    keys = [f"k{n}" for n in range(100)]
    commands = [command for key in keys for command in [("EVAL", SET_COMPUTED, 0, "k", key[1:]), ("GET", key)]]
    assert client.pipeline(commands) == ["OK", b"v"] * 100
    assert [cluster.holders(key) for key in keys] == [[owner] for owner in owners(cluster, keys)]


def test_a_script_with_no_keys_has_each_effect_once(cluster, client):
    subscriber, key = cluster.client(), cluster.key_on("c")
    subscriber("SUBSCRIBE", "news")
    body = "redis.call('PUBLISH', 'news', ARGV[2]) if ARGV[1] ~= '' then pcall(redis.call, 'INCR', ARGV[1]) end"
    for word, message in [(key, "first"), ("", "second"), (key, "third")]:
        client("EVAL", body, 0, word, message)
        assert subscriber.read()[2] == message.encode()
    assert client("GET", key) == b"2"
    hiding = "if not pcall(redis.call, 'INCR', ARGV[1]) then error('failed') end return 1"
    assert client.pipeline([("EVAL", hiding, 0, key), ("GET", key)]) == [1, b"3"]


def test_the_first_key_of_a_script_with_no_keys_counts_as_declared(cluster, client):
    body = "redis.call('SET', ARGV[1], 1) return redis.call('SET', ARGV[2], 1)"
    assert client("EVAL", body, 0, "{t}a", "{t}b") == "OK"
    assert is_refused(client("EVAL", body, 0, cluster.key_on("b"), cluster.key_on("c")), 'colocate = ["key:"]')
    picks = "local key = 'r' .. redis.call('TIME')[2] redis.call('SET', key, 1) return key"
    assert all(client("GET", client("EVAL", picks, 0)) == b"1" for _ in range(20))


def test_a_script_with_no_keys_in_a_transaction_is_guarded(cluster, client):
    own, other = cluster.keys_on("b", 2), cluster.key_on("c")
    done = client.pipeline([("MULTI",), ("SET", own[0], 1), ("EVAL", SET, 0, own[1]), ("EVAL", SET, 0, other),
                            ("EXEC",)])
    assert done[-1][:2] == ["OK", "OK"] and is_refused(done[-1][2], other)


def test_a_key_that_the_last_release_left_on_the_first_shard_is_used_there(network):
    cluster = network.cluster(3)
    left, both = cluster.keys_on("b", 2)
    cluster.shards["a"]("MSET", left, 10, both, 10)
    cluster.router("SET", both, 20)
    assert [cluster.router("EVAL", INCR, 0, key) for key in (left, both, left)] == [11, 21, 12]
    wait_until(lambda: f'uses key "{left}"' in cluster.router.log(), "it is reported")
    cluster.shards["a"].kill()
    assert isinstance(cluster.router("EVAL", INCR, 0, left), Error) and cluster.shards["b"]("EXISTS", left) == 0


@pytest.mark.parametrize("down", "ab")
def test_a_script_with_no_keys_keeps_to_its_shard_while_one_is_down(network, down):
    cluster = network.cluster(3)
    lost, alive = cluster.key_on(down), cluster.key_on("c")
    cluster.shards[down].kill()
    wait_until(lambda: cluster.router("EVAL", SET, 0, alive) == "OK", "the router has noticed")
    assert cluster.blames(down, cluster.router("EVAL", SET, 0, lost))
    assert [key for name, shard in cluster.shards.items() if name != down for key in shard.keys()] == [alive.encode()]


@pytest.mark.parametrize("how", ["SCRIPT LOAD", "EVAL"])
def test_a_script_is_known_to_other_routers_and_after_a_restart(network, how):
    cluster = network.cluster(2)
    own, other = cluster.key_on("a"), cluster.key_on("b")
    cluster.router(*how.split(), SET, *([1, own, own] if how == "EVAL" else []))
    cluster.router.restart()
    assert cluster.router("EVALSHA", sha(SET), 1, other, other) == "OK"
    assert is_refused(cluster.router("EVALSHA", sha(SET), 1, own, other), other)
    another = network.router(cluster.shards).client()
    queued = another.pipeline([("MULTI",), ("EVALSHA", sha(SET), 1, own, other), ("EXEC",)])
    assert is_refused(queued[-1][0], other)
    assert network.router(cluster.shards)("SCRIPT", "EXISTS", sha(SET)) == [1]
    assert cluster.router("SCRIPT", "FLUSH") == "OK"
    assert network.router(cluster.shards)("EVALSHA", sha(SET), 1, own, own).startswith("NOSCRIPT")


def test_a_script_that_is_flushed_and_loaded_through_another_router_works(network):
    cluster = network.cluster(2)
    key, second = cluster.key_on("a"), network.router(cluster.shards)
    for _ in range(2):
        second.client().pipeline([("SCRIPT", "FLUSH"), ("SCRIPT", "LOAD", SET)])
        assert cluster.router("EVALSHA", sha(SET), 1, key, key) == "OK"


def test_a_script_whose_body_is_unknown_never_runs_unguarded(network):
    cluster = network.cluster(2)
    for shard in cluster.shards.values():
        shard("SCRIPT", "LOAD", SET)
    assert cluster.router("EVALSHA", sha(SET), 1, cluster.key_on("a"), cluster.key_on("b")).startswith("NOSCRIPT")
    assert cluster.router("SCRIPT", "EXISTS", sha(SET)) == [0]


def test_the_guard_outlasts_flushes_and_restarts_of_a_shard(network):
    cluster = network.cluster(2)
    shard = cluster.shards["a"]
    for upset in [("PING",), ("FLUSHALL",), ("SCRIPT", "FLUSH"), ("FLUSHALL",)]:
        shard(*upset)
        check_guard(cluster)
    shard.restart()
    wait_until(lambda: cluster.router("GET", cluster.key_on("a")) is None, "the shard is back")
    check_guard(cluster)
    kept = shard.client().pipeline([("SELECT", 15), ("KEYS", "*")])[1]
    assert b"__treering__:arcs" in kept


def test_the_guard_works_with_no_reserved_database(network):
    cluster = network.cluster(2, redis_args=["--databases", 1])
    check_guard(cluster)
    assert cluster.router("EVALSHA", cluster.router("SCRIPT", "LOAD", SET), 0, cluster.key_on("b")) == "OK"


def test_the_guard_works_on_a_full_shard(network):
    cluster = network.cluster(2, redis_args=["--maxmemory", 1])
    declared, body = cluster.key_on("a", "declared"), "return redis.call('EXISTS', ARGV[1])"
    assert cluster.router("SCRIPT", "LOAD", body) == sha(body).encode()
    for _ in range(3):
        assert cluster.router("EVALSHA", sha(body), 1, declared, cluster.key_on("a")) == 0
        assert is_refused(cluster.router("EVAL", body, 1, declared, cluster.key_on("b")))


def test_the_guard_works_on_a_shard_that_evicts(network):
    cluster = network.cluster(2, redis_args=["--maxmemory", "4mb", "--maxmemory-policy", "allkeys-random"])
    declared, client = cluster.key_on("a", "declared"), cluster.client()
    for key in cluster.keys_on("a", 300):
        filler = ("SET", f"{key}{{{declared}}}", "x" * 30000)
        assert client.pipeline([filler, ("EVAL", SET, 1, declared, key)]) == ["OK", "OK"]
    assert int(cluster.shards["a"].info("stats")["evicted_keys"]) > 100


def test_the_guard_needs_only_the_permissions_of_the_last_release(network):
    rules = (GOLDEN / "18ccb90" / "permissions.txt").read_text().split()
    rules = [rule for rule in rules if HAS_7_0 or "function" not in rule]
    shards = {name: network.redis() for name in "ab"}
    for shard in shards.values():
        assert shard("ACL", "SETUSER", "router", "on", ">secret", *rules) == "OK"
    router = network.router(shards, backend={"username": "router", "password": "secret"})
    check_guard(Cluster(router, shards))
    wait_until(lambda: "+evalsha" in router.log(), "the missing permission is named")


@pytest.mark.parametrize("ring", [{}, {"placement": "ketama"}, {"placement": "modula"}], ids=str)
def test_scripts_find_undeclared_keys_while_the_ring_changes(network, ring):
    changing = ChangingRing(network, ring=ring)
    keys = [scattered(f"key:{n}") for n in range(150)]
    before = changing.owners(keys)
    changing.change("ADD", "d")
    paths = dict(zip(keys, zip(before, changing.owners(keys))))
    changing.change("REMOVE", "d")
    client = changing.client()
    client("MSET", *(word for key in keys for word in (key, 10)))
    changing.hold("ADD", "d")
    computed = "return redis.call('INCR', ARGV[1] .. ARGV[2])"
    after_write = f"redis.call('SET', KEYS[1], 1) {INCR}"
    for n, key in enumerate(keys):
        declared = next(scattered(f"key:{m}") for m in range(150) if paths[keys[m]] == paths[key])
        call = [(computed, 0, key[:3], key[3:]), (computed, 1, declared, key[:3], key[3:]),
                (after_write, 1, declared, key)]
        if key != declared:
            assert client("EVAL", *call[n % 3]) == 11, (n, paths[key])
    changing.hurry()
    changing.check_placement()


def test_a_key_that_may_not_have_arrived_is_never_taken_to_be_missing(network):
    changing = ChangingRing(network)
    declared, hidden = changing.keys_bound_for_d(2, "key:{}:")
    changing.router("SET", hidden, 10)
    changing.hold("ADD", "d")
    body = "redis.call('SET', KEYS[1], 1) return redis.call('INCR', ARGV[1] .. ':')"
    assert changing.router("EVAL", body, 1, declared, hidden[:-1]).startswith("TRYAGAIN")
    changing.hurry()
    assert changing.router("EVAL", body, 1, declared, hidden[:-1]) == 11


LIBRARY = """#!lua name=lib
local calls = redis.LOG_DEBUG
redis.register_function('put', function(keys, args)
  calls = calls + 1
  return redis.call('SET', args[1], #args)
end)
redis.register_function{function_name='Peek', description='reads', flags={'no-writes'}, callback=function(keys, args)
  redis.setresp(3)
  return {calls, redis.call(unpack(args))}
end}"""


def check_library(cluster, router):
    declared, own, other = cluster.key_on("a", "declared"), cluster.key_on("a"), cluster.key_on("b")
    client = router.client()
    assert is_refused(client.pipeline([("MULTI",), ("FCALL", "put", 1, declared, other), ("EXEC",)])[-1][0], other)
    assert is_refused(client("FCALL_RO", "peek", 1, declared, "GET", other), other)
    assert client.pipeline([("FCALL", "put", 1, declared, own), ("FCALL", "put", 0, other)]) == ["OK", "OK"]
    assert client("MGET", own, other) == [b"1", b"1"] and cluster.holders(other) == ["b"]


@needs_redis(7, 0)
@pytest.mark.parametrize("way", ["loaded", "already there", "restored"])
def test_functions_are_guarded(network, way):
    cluster, plain = network.cluster(2), network.redis()
    plain("FUNCTION", "LOAD", LIBRARY)
    if way == "already there":
        for shard in cluster.shards.values():
            shard("FUNCTION", "LOAD", LIBRARY)
    else:
        loading = ("LOAD", LIBRARY) if way == "loaded" else ("RESTORE", plain("FUNCTION", "DUMP"))
        assert not isinstance(cluster.router("FUNCTION", *loading), Error)
    check_library(cluster, cluster.router)
    check_library(cluster, network.router(cluster.shards))
    assert cluster.shards["a"]("FCALL", "put", 0, "direct") == "OK"


@needs_redis(7, 0)
@pytest.mark.parametrize("protocol", [2, 3])
def test_a_guarded_library_looks_as_it_does_on_one_redis(network, protocol):
    cluster, plain = network.cluster(2), network.redis()
    commands = [("FUNCTION", "LOAD", LIBRARY), ("FUNCTION", "LOAD", LIBRARY), ("FUNCTION", "STATS"),
                ("FUNCTION", "LOAD", LIBRARY.replace("=lib", "=other").replace("Peek", "poke")),
                ("FUNCTION", "LOAD", "#!lua name=x\nreturn +"),
                ("FCALL", "put", 1, "{t}", "{t}a", 2), ("FCALL_RO", "put", 1, "{t}", "{t}a"),
                ("FCALL", "put", 1, "{t}"), ("FCALL", "peek", 1, "{t}"),
                ("FCALL", "peek", 1, "{t}", "GET", "{t}a"), ("FCALL", "peek", 1, "{t}", "LLEN", "{t}a"),
                ("FCALL", "peek", 1, "{t}", "DEL", "{t}a"), ("FCALL", "none", 0), ("FCALL", "put", 2, "{t}")]
    got, expected = (server.client(protocol=protocol).pipeline(commands, raw=True)
                     for server in (cluster.router, plain))
    assert got == expected

    def listed(server):  # the order of a library's functions is by chance
        return sorted(server.client(protocol=protocol).raw("FUNCTION", "LIST", "WITHCODE").split(b"\r\n"))

    expected = listed(plain)
    assert listed(cluster.router) == expected
    assert plain("FUNCTION", "RESTORE", cluster.router("FUNCTION", "DUMP"), "FLUSH") == "OK"
    assert listed(plain) == expected


@needs_redis(7, 0)
def test_a_library_that_is_replaced_behind_the_routers_back_is_guarded_again(network):
    cluster = network.cluster(2)
    cluster.router("FUNCTION", "LOAD", LIBRARY.replace("#args", "'old'"))
    own = cluster.key_on("a")
    assert cluster.router("FCALL", "put", 1, own, own) == "OK"
    for shard in cluster.shards.values():
        shard("FUNCTION", "LOAD", "REPLACE", LIBRARY)
    assert cluster.router.client().pipeline([("FCALL", "put", 0, own), ("GET", own)]) == ["OK", b"1"]
    check_library(cluster, cluster.router)


@needs_redis(7, 0)
def test_a_library_on_a_full_shard_works_with_a_warning_until_it_can_be_guarded(network):
    cluster = network.cluster(2)
    shard, own, other = cluster.shards["a"], cluster.key_on("a"), cluster.key_on("b")
    shard("FUNCTION", "LOAD", LIBRARY)
    shard.configure({"maxmemory": 1})
    assert cluster.router("FCALL_RO", "peek", 1, own, "EXISTS", own) == [0, 0]
    wait_until(lambda: "run with no guard" in cluster.router.log(), "the router warns")
    shard.configure({"maxmemory": 0})
    wait_until(lambda: is_refused(cluster.router("FCALL_RO", "peek", 1, own, "EXISTS", other)), "it is guarded")


def test_a_pattern_that_is_named_after_a_declared_key_finds_the_scripts_own_keys(cluster):
    """As dramatiq looks for the messages of a worker that has died."""
    script = "redis.call('sadd', KEYS[1] .. ':acks.w.' .. ARGV[1], 1) return #redis.call('keys', KEYS[1] .. ':acks.w*')"
    assert [cluster.router("EVAL", script, 1, "dramatiq", queue) for queue in "abcdef"] == [1, 2, 3, 4, 5, 6]


def test_a_key_that_only_continues_a_declared_keys_number_is_not_named_after_it(cluster):
    others = [f"user:1{n}" for n in range(10)]
    away = [key for key in others if cluster.owner(key) != cluster.owner("user:1")]
    assert away and all(is_refused(cluster.router("EVAL", SET, 1, "user:1", key), key) for key in away)


def test_what_a_script_with_no_keys_writes_can_be_read(cluster):
    keys = ["k", *(f"k:{n}" for n in range(10))]
    reply = cluster.router("EVAL", "for _, key in ipairs(ARGV) do redis.call('set', key, 1) end", 0, *keys)
    assert is_refused(reply) and all(cluster.holders(key) in ([], [cluster.owner(key)]) for key in keys)


def test_a_lasting_key_on_the_first_shard_is_found_behind_a_short_lived_one(network):
    cluster = network.cluster(3)
    tag = cluster.key_on("b")
    seen, total = f"seen:{{{tag}}}", f"total:{{{tag}}}"
    cluster.shards["a"]("SET", total, 500)
    script = "redis.call('set', ARGV[1], 1) return redis.call('incr', ARGV[2])"
    assert [cluster.router("EVAL", script, 0, seen, total) for _ in range(2)] == [501, 502]


def test_a_loop_on_pcall_ends_in_the_trial_of_a_script_with_no_keys(cluster):
    key = cluster.key_on("b")
    cluster.router("RPUSH", key, 1, 2, 3)
    script = "local n = 0 while redis.pcall('lpop', ARGV[1]) do n = n + 1 end return n"
    assert cluster.router("EVAL", script, 0, key) == 3
