"""The ways in which MIGRATE, scripts and a router that is behind can lose a key, or bring one back."""
import pytest

from harness import Error, wait_until
from harness.changes import MARK, RESERVED_DB, Changing, in_db
from harness.versions import needs_valkey


def crawl_through_relay(network, timeout="4s", **settings):
    ring = Changing(network, 1, timeout=timeout, **settings)
    relay = network.relay(ring.spare("b").address)
    ring.crawl("ADD", "b", relay.address)
    return ring, relay


def restore_of(key):
    return b"RESTORE\r\n$%d\r\n%b\r\n" % (len(key), key)


def answer(ring, *command):
    """The first reply that is no error."""
    return wait_until(lambda: not isinstance(reply := ring.router(*command), Error) and [reply])[0]


def let_land(ring, relay, key):
    """Lets the RESTORE that was held go on, and waits until the destination has run it or has hung up."""
    link = relay.link_that_carried(restore_of(key))
    assert restore_of(key) in link.requests.waiting
    relay.release()
    wait_until(lambda: link.replies.source_closed, "the destination is done with the abandoned connection")


def kept_values(shard):
    return [in_db(shard, RESERVED_DB, "GET", name)
            for name in in_db(shard, RESERVED_DB, "KEYS", "__treering__:conflict:*")]


@pytest.mark.parametrize("lose_mark", [False, True])
def test_a_migrate_that_timed_out_cannot_bring_back_a_deleted_key(network, lose_mark):
    ring, relay = crawl_through_relay(network)
    key, = ring.last_to_leave("a", 1)
    relay.trap = restore_of(key)
    client = ring.client()
    client.send("GET", key)
    if lose_mark:
        relay.link_that_carried(restore_of(key))
        in_db(ring.shards["a"], RESERVED_DB, "FLUSHDB")  # runs after the MIGRATE, so its timeout is forgotten
    client.read()
    assert answer(ring, "DEL", key) == 1
    let_land(ring, relay, key)
    assert ring.hurry()["conflicts"] == 0
    assert ring.holders(key) == []


def test_a_source_that_dies_inside_a_migrate_cannot_bring_back_a_deleted_key(network):
    ring, relay = crawl_through_relay(network)
    source = ring.shards["a"]
    key, = ring.last_to_leave("a", 1)
    assert source("SAVE") == "OK"
    relay.trap = restore_of(key)
    ring.client().send("GET", key)
    relay.link_that_carried(restore_of(key))
    source.restart()
    assert answer(ring, "DEL", key) == 1
    let_land(ring, relay, key)
    assert ring.router("GET", key) is None


def test_a_key_does_not_move_to_a_shard_that_lacks_its_database(network):
    ring = Changing(network, 1, redis_args=("--databases", "32"))
    destination = ring.spare("b", "--databases", "16")
    ring.crawl("ADD", "b", destination.address)
    key = next(key for key in (b"high:%d" % n for n in range(99)) if ring.owner(key) == "b")
    in_db(ring.shards["a"], 20, "SET", key, "value")
    assert "out of range" in ring.client().pipeline([("SELECT", 20), ("APPEND", key, "!")])[1].text
    assert [in_db(destination, db, "EXISTS", key) for db in range(16)] == [0] * 16


@needs_valkey(9, 1)
def test_a_key_does_not_move_to_a_shard_that_forbids_its_database(network):
    ring = Changing(network, 1)
    source, destination = ring.shards["a"], ring.spare("b")
    assert destination("ACL", "SETUSER", "default", f"db=0,5,{RESERVED_DB}") == "OK"
    for db in (3, 5):
        in_db(source, db, "SET", "k", "value")
    ring.refuses(["ADD", "b", destination.address], "database")

    assert in_db(source, 3, "DEL", "k") == 1
    ring.crawl("ADD", "b", destination.address)
    key = next(key for key in (b"third:%d" % n for n in range(99)) if ring.owner(key) == "b")
    in_db(source, 3, "SET", key, "value")
    assert "database" in ring.client().pipeline([("SELECT", 3), ("APPEND", key, "!")])[1].text
    assert destination("ACL", "SETUSER", "default", "alldbs") == "OK"
    assert [in_db(destination, db, "EXISTS", key) for db in range(16) if db != 3] == [0] * 15


@needs_valkey(9, 1)
def test_a_key_of_a_forbidden_database_0_does_not_land_where_the_last_one_did(network):
    ring = Changing(network, 1)
    source, destination = ring.shards["a"], ring.spare("b")
    ring.crawl("ADD", "b", destination.address)
    first, second, *_ = (key for key in (b"late:%d" % n for n in range(99)) if ring.owner(key) == "b")
    in_db(source, 5, "SET", first, "value")
    in_db(source, 0, "SET", second, "value")
    assert ring.client().pipeline([("SELECT", 5), ("APPEND", first, "!")]) == ["OK", 6]
    assert destination("ACL", "SETUSER", "default", f"db=5,{RESERVED_DB}") == "OK"
    assert "database" in ring.router("APPEND", second, "!").text
    assert in_db(destination, 5, "KEYS", "*") == [first]


def test_a_script_on_a_tagged_key_finds_the_key_that_is_named_like_its_tag(network):
    ring = Changing(network, keys=2000)
    assert ring.router("SET", "user1", 100) == "OK"
    ring.crawl("REMOVE", ring.owner("user1"))
    assert ring.router("EVAL", "return redis.call('INCR', 'user1')", 1, "{user1}:n") == 101


@pytest.mark.parametrize("tag", ["{}", "[]", "**", "\\/"])
def test_tagged_keys_go_first_whatever_the_tag_is_made_of(network, tag):
    ring = Changing(network, keys=2000, ring={"hash_tag": tag})
    declared, hidden = (f"x{tag[0]}user1{tag[1]}:{name}" for name in "ab")
    assert ring.router("SET", hidden, 100) == "OK"
    ring.crawl("REMOVE", ring.owner(hidden))
    assert ring.router("EVAL", "return redis.call('INCR', ARGV[1])", 1, declared, hidden) == 101


def test_a_timeout_that_a_busykey_hides_cannot_bring_back_a_deleted_key(network):
    ring, relay = crawl_through_relay(network)
    busy, key = ring.last_to_leave("a", 2)
    ring.shards["b"]("SET", busy, busy)
    relay.trap = restore_of(key)
    assert answer(ring, "MGET", busy, key) == [busy, key]
    assert answer(ring, "DEL", key) == 1
    let_land(ring, relay, key)
    assert ring.holders(key) == []


def test_a_busykey_does_not_hide_that_the_destination_is_full(network):
    """The first key is refused as busy. The second is then stored and fills the destination, so the third is not."""
    ring = Changing(network, 1)
    source, destination = ring.shards["a"], ring.spare("b")
    ring.crawl("ADD", "b", destination.address)
    busy, big, last = ring.last_to_leave("a", 3)
    destination("SET", busy, busy)
    # Small at the source and in a DUMP, but not as the hash table that the destination makes of it.
    source("CONFIG", "SET", "hash-max-listpack-entries", 100000)
    source("DEL", big)
    source("HSET", big, *(word for n in range(15000) for word in (n, 1)))
    destination("CONFIG", "SET", "maxmemory", int(destination.info("memory")["used_memory"]) + 400_000)

    assert "OOM" in ring.router("EXISTS", busy, big, last).text
    assert [ring.holders(key) for key in (big, last)] == [["b"], ["a"]]
    destination("CONFIG", "SET", "maxmemory", 0)
    ring.hurry()
    assert (ring.router("HLEN", big), ring.router("GET", last)) == (15000, last)


@pytest.mark.parametrize("abort", [False, True])
def test_an_unexplained_conflict_is_kept_and_reported(network, abort):
    ring = Changing(network, 1)
    ring.crawl("ADD", "b", ring.spare("b").address)
    key, = ring.last_to_leave("a", 1)
    ring.shards["b"]("SET", key, "written behind the router's back")
    assert (ring.change("ABORT") if abort else ring.hurry())["conflicts"] == 1
    assert ring.router("GET", key) == b"written behind the router's back"
    assert ring.holders(key) == ["a" if abort else "b"]
    assert kept_values(ring.shards["a"]) == [key]
    wait_until(lambda: any("conflict" in line and key.decode() in line for line in ring.router.log().splitlines()))


def test_a_key_that_migrate_sends_again_on_a_new_connection_is_no_conflict(network):
    ring, relay = crawl_through_relay(network)
    link = relay.link_that_carried(restore_of(ring.shards["b"]("RANDOMKEY")))
    link.replies.hold()
    wait_until(lambda: link.replies.waiting, "the destination has taken a key")
    link.hang_up()
    assert ring.hurry()["conflicts"] == 0
    assert kept_values(ring.shards["a"]) == []
    ring.check_keys()


def test_an_abort_keeps_a_key_that_a_timeout_left_on_both_sides(network):
    ring, relay = crawl_through_relay(network, "2s")
    relay.hold("replies")
    wait_until(lambda: ring.shards["a"].keys() & ring.shards["b"].keys(), "a key is on both sides")
    ring.ask("ABORT")
    relay.release()
    ended = ring.ended()
    assert (ended["outcome"], ended["conflicts"]) == ("aborted", 0)
    ring.check_keys()
    assert ring.shards["b"].keys() == set()
    assert ring.shards["a"].calls("rename") == 0  # it was never taken for a conflict


@pytest.mark.parametrize("abort", [False, True])
def test_ketama_moves_keys_to_later_shards_first_and_then_to_earlier_ones(network, abort):
    ring = Changing(network, 4, keys=2000, weights=[1, 2, 3, 1], ring={"placement": "ketama", "hash": "md5"})

    def owners():
        return {key: name for name, keys in ring.placement().items() for key in keys}
    before = owners()
    plan = ring.ask("WEIGHT", "b", 5, "DRY-RUN")
    up = sum(move["keys"] for move in plan["moves"] if move["from"] < move["to"])
    assert 0 < up < plan["keys"]

    ring.crawl("WEIGHT", "b", 5)
    first = ring.status()
    assert first["move"]["total"] == pytest.approx(plan["keys"], rel=0.3)
    for name in "abc":
        ring.router("EXISTS", *ring.last_to_leave(name, 2000), "none")
    wait_until(lambda: ring.status()["epoch"] == first["epoch"] + 2, "the second pass moves keys")
    assert sum(name > before[key] for key, name in owners().items()) == up
    assert sum(name < before[key] for key, name in owners().items()) < plan["keys"] - up

    if abort:
        ring.change("ABORT")
    else:
        ring.hurry()
    assert sum(name != before[key] for key, name in owners().items()) == (0 if abort else plan["keys"])
    ring.check_keys()


@pytest.mark.parametrize("prefix", ["{jobs}:", "rq:"])
def test_a_script_never_runs_without_the_keys_that_it_does_not_declare(network, prefix):
    ring = Changing(network, timeout="1s", ring={"colocate": ["rq:"]})
    group = [f"{prefix}{n}".encode() for n in range(50)]
    ring.fill(group)
    source = ring.owner(group[0])
    destination = ring.shards["b" if source == "a" else "a"]
    # Without SCAN the sweep cannot take the group, though a key that is asked for can move.
    ring.shards[source]("ACL", "SETUSER", "default", "-scan")
    ring.ask("REMOVE", source, "RATE", 1)
    ring.paused("scan")
    count = ["EVAL", "return redis.call('EXISTS', unpack(ARGV))", 1, group[0], *group]
    assert ring.router(*count).startswith("TRYAGAIN")

    ring.shards[source]("ACL", "SETUSER", "default", "+scan")
    assert answer(ring, *count) == len(group)
    assert destination("EXISTS", *group) == len(group) and ring.status()["state"] == "moving"


def test_scripts_that_declare_their_keys_do_not_wait_for_the_sweep(network):
    ring = Changing(network)
    ring.fill(["{jobs}:1", "{jobs}:2"])
    source = ring.owner("{jobs}:1")
    ring.shards[source]("ACL", "SETUSER", "default", "-scan")
    ring.ask("REMOVE", source, "SCRIPTS-DECLARE-KEYS")
    ring.paused("scan")
    assert ring.router("EVAL", "return redis.call('GET', KEYS[1])", 1, "{jobs}:1") == b"{jobs}:1"
    assert ring.holders("{jobs}:2") == [source]


def test_a_mark_that_is_lost_during_a_move_is_written_back(network):
    ring = Changing(network, 1)
    ring.crawl("ADD", "b", ring.spare("b").address)
    for shard in ring.shards.values():
        assert in_db(shard, RESERVED_DB, "DEL", MARK) == 1
    wait_until(lambda: in_db(ring.shards["a"], RESERVED_DB, "EXISTS", MARK))
    ring.hurry()
    ring.check_keys()
    assert ring.router("FLUSHALL") == "OK"
    for shard in ring.shards.values():
        assert int(in_db(shard, RESERVED_DB, "HGET", MARK, "epoch")) == ring.status()["epoch"]


@pytest.mark.parametrize("state", ["deleted", "from a backup"])
def test_a_router_that_is_behind_refuses_and_says_how_to_recover(network, state):
    ring = Changing(network, 1)
    backup = ring.state_file.read_bytes()
    ring.change("ADD", "b", ring.spare("b").address)
    ring.router.stop()
    ring.state_file.unlink()
    if state == "from a backup":
        ring.state_file.write_bytes(backup)
    ring.router.start()
    refusal = ring.router("SET", ring.keys[0], "misplaced").text
    assert "behind" in refusal and f"HGET {MARK} shards" in refusal

    listed = in_db(ring.shards["a"], RESERVED_DB, "HGET", MARK, "shards").decode()
    ring.router.stop()
    ring.state_file.unlink()
    ring.router.settings["shard"] = [dict(zip(("name", "address"), entry.split("="))) for entry in listed.split()]
    ring.router.start()
    ring.check_keys()
    assert ring.change("REMOVE", "a")["outcome"] == "done"
    ring.check_keys()


def test_a_write_from_before_a_crash_cannot_overwrite_a_later_one(network):
    shard = network.redis()
    relay = network.relay(shard.address)
    router = network.router({"a": relay}, state_dir=str(network.directory()), timeout="20s")
    assert router("SET", "key", "first") == "OK"
    relay.hold(new_links=False)
    router.client().send("SET", "key", "late")
    link = relay.link_that_carried(b"late")
    router.kill()
    router.start()
    assert router("SET", "key", "acknowledged") == "OK"
    relay.release()
    wait_until(lambda: link.replies.source_closed)
    assert shard("GET", "key") == b"acknowledged"
