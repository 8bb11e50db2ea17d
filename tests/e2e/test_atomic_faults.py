"""A transaction across shards takes effect wholly or not at all, and once, whichever router or shard fails."""
import json
from functools import partial

import pytest

from harness import Cluster, wait_until
from harness.atomic import (CASES, COMMIT, COMMITS, FOLLOW, FORGET, LAST_VOTE, LOCKS, STEPS, Call, Relayed, Site, Trap,
                            beginning, counts, held_back, increments, is_error, list_move, multi, rename, run)
from harness.changes import in_db
from harness.changing import keys_by_database
from harness.fleet import status_of
from harness.watched import warning_about

# What the server has acknowledged is in the file, which is all that a killed process needs.
AOF = ["--appendonly", "yes", "--appendfsync", "no"]
FULL, ROOMY = {"maxmemory": 1}, {"maxmemory": 0}


@pytest.fixture
def site(network):
    return Site(network)


def hold_at_every_step(site, owner, makers):
    """Leaves one transaction of each kind at each step. Returns each one's step, case and call, by a name."""
    cases = {(step, kind): case for step in STEPS for kind, case in zip(makers, site.apart(makers.values()))}
    held = {}
    for (step, kind), case in cases.items():
        # One held deletion holds the others, behind it on its connection.
        is_behind = STEPS[step] == FORGET and kind != next(iter(makers))
        call = Call(owner.router, case.commands) if is_behind else owner.hold(STEPS[step], case.commands)
        if STEPS[step] == FORGET:
            wait_until(call.is_answered, "the transaction is answered")
        held[f"{kind} at the {step}"] = STEPS[step], case, call
    return held


def check_outcomes(site, held):
    site.settle()
    assert ({name: site.state(case) for name, (_, case, _) in held.items()} ==
            {name: case.after if step.has_committed else case.before for name, (step, case, _) in held.items()})


def says_nothing_ran(reply):
    return is_error(reply) and (reply.startswith(("EXECABORT", "TRYAGAIN")) or "nothing was run" in reply.text)


def check_replies(site, held):
    """For a router that has woken. It may start a transaction anew, but its reply must not mislead the client."""
    replies = {name: call.reply() for name, (_, _, call) in held.items()}
    site.settle()
    for name, (step, case, _) in held.items():
        reply, stored = replies[name], site.state(case)
        if not is_error(reply):
            assert (reply, stored) == (case.reply, case.after), name
        elif step.has_committed:
            assert stored == case.after and not says_nothing_ran(reply), (name, reply)
        else:
            assert stored == case.before and "has committed" not in reply.text, (name, reply)


BOTH_WAYS = CASES | {"LMOVE to the first shard": partial(list_move, names="ca"),
                     "RENAME to the first shard": partial(rename, names="ca")}


def test_a_router_that_is_killed_at_any_step_leaves_all_or_nothing(site):
    owner = site.join()
    site.join()  # so that two routers recover at once
    held = hold_at_every_step(site, owner, BOTH_WAYS)
    owner.crash()
    check_outcomes(site, held)


def test_a_lone_router_that_is_killed_at_any_step_recovers_when_it_starts_again(site):
    owner = site.join()
    held = hold_at_every_step(site, owner, {"MULTI": increments})
    site.router.kill()
    owner.crash()
    assert site.leftovers()
    site.router.start()
    for name, (step, case, _) in held.items():
        expected = case.after if step.has_committed else case.before
        assert in_db(site.router, case.db, "MGET", *case.keys) == expected, name
    check_outcomes(site, held)


def test_a_router_that_is_frozen_at_any_step_is_recovered_and_commits_nothing_when_it_wakes(site):
    owner = site.join()
    held = hold_at_every_step(site, owner, CASES)
    owner.router.freeze()
    assert run(site.router, increments(site).commands) == [11] * 3
    check_outcomes(site, held)
    owner.release()
    owner.router.thaw()
    check_replies(site, held)
    wait_until(lambda: run(owner.router, multi(*(("GET", key) for key in site.keys("abc")))) == [None] * 3)


def test_a_router_that_loses_its_connections_at_any_step_recovers_its_own_locks(site):
    owner = site.join()
    held = hold_at_every_step(site, owner, CASES)
    site.router.kill()
    for relay in owner.relays.values():
        for link in list(relay.links):
            link.cut()
    site.settle()
    site.router.start()
    check_replies(site, held)


def test_what_arrives_after_its_router_has_timed_out_commits_nothing(site):
    owner = site.join(timeout="1s")
    steps = {name: step for name, step in STEPS.items() if step != FORGET}
    cases = site.apart([increments] * len(steps))
    held = {name: (step, case, owner.hold(step, case.commands)) for (name, step), case in zip(steps.items(), cases)}
    wait_until(lambda: all(call.is_answered() for _, _, call in held.values()), "they have all timed out")
    site.settle()
    owner.release()
    check_replies(site, held)


def test_a_router_that_only_the_follower_expels_can_no_longer_commit(site):
    owner, case = site.join(), increments(site, "ac")
    call = owner.hold(COMMIT, case.commands)
    owner.relays["c"].link_that_carried(b"SUBSCRIBE").replies.hold()
    assert site.router("GET", case.keys[1]) == b"10"
    owner.release()
    check_replies(site, {"the commit": (COMMIT, case, call)})
    assert site.state(case) == case.before


def test_the_record_that_a_dead_router_had_yet_to_delete_goes_with_the_next_transaction(site):
    owner, case = site.join(), increments(site)
    assert owner.hold(FORGET, case.commands).reply() == case.reply
    owner.crash()
    assert run(site.router, case.commands) == [12] * 3
    site.settle()


def test_a_rename_that_is_replayed_keeps_the_time_at_which_the_key_expires(site):
    owner, case = site.join(), rename(site)
    assert site.router("PEXPIRE", case.keys[0], 1_000_000) == 1
    owner.hold(FOLLOW, case.commands)
    # This key is a clock that runs on the follower from now on.
    [clock] = site.keys("c")
    assert site.router("SET", clock, 1, "PX", 1_000_000) == "OK"
    follower = site.shards["c"]
    wait_until(lambda: follower("PTTL", clock) < 999_500, "the intent has aged")
    owner.crash()
    site.settle()
    left, reference = follower.client().pipeline(multi(("PTTL", case.keys[1]), ("PTTL", clock)))[-1]
    # Redis 6.2 gives only the time that is left, so there the router's delay in reading it is added.
    assert 900_000 < left <= reference + 250


def test_a_blocked_consumer_gets_a_dead_routers_element_though_no_one_meets_the_lock(site):
    owner, (source, queue) = site.join(), site.keys("ac")
    assert site.router("RPUSH", source, "job") == 1
    consumer = Call(site.router, [("BLPOP", queue, 0)])
    wait_until(lambda: site.shards["c"].blocked_clients() == 1)
    owner.hold(FOLLOW, [("LMOVE", source, queue, "LEFT", "LEFT")])
    assert site.stored(source, queue) == [None, None]
    owner.crash()
    assert consumer.reply() == [queue, b"job"]
    site.settle()
    assert site.stored(source, queue) == [None, None]
    assert counts(site.router)["conflicts"] == 0


def test_a_dead_router_holds_up_only_the_keys_of_its_transaction(site):
    survivor, owner, case, free = site.join(), site.join(), increments(site, "ac"), increments(site)
    site.router.kill()
    owner.hold(FOLLOW, case.commands)
    recovery = Trap(survivor.relays["c"], beginning("HDEL", LOCKS))
    owner.crash()
    recovery.sprung()
    read = held_back(survivor.router, "GET", case.keys[1])
    assert run(survivor.router, free.commands) == free.reply
    assert survivor.router("MGET", case.keys[0], *free.keys) == [b"11"] * 4
    assert not read.is_answered()
    survivor.release()
    assert read.reply() == b"11"


@pytest.mark.parametrize("step", ["commit", "reply to the commit"])
def test_a_dead_first_shard_holds_up_only_the_keys_of_its_transactions_until_it_is_back(network, step):
    site = Site(network, redis_args=AOF, timeout="1s")
    owner, case, free = site.join(timeout="20s"), increments(site, "ac"), increments(site, "bc")
    owner.hold(STEPS[step], case.commands)
    site.shards["a"].kill()
    owner.crash()
    read = held_back(site.router, "GET", case.keys[1])
    assert run(site.router, free.commands) == free.reply
    assert site.router("MGET", *free.keys) == free.after
    assert is_error(reply := read.reply(), "TRYAGAIN", "shard c"), reply
    warning_about(site.router, "shard c", "locked", "shard a")
    site.shards["a"].start()
    site.settle()
    assert site.state(case) == (case.after if STEPS[step].has_committed else case.before)
    wait_until(lambda: not any("locked" in text for text in status_of(site.router)["warnings"]), "the warning has gone")


def be_replica(site, shard):
    assert shard("REPLICAOF", *site.network.address().split(":")) == "OK"


FAULTS = {
    "down": (lambda _, shard: shard("SAVE") and shard.kill(), lambda shard: shard.start(), ""),
    "full": (lambda _, shard: shard.configure(FULL), lambda shard: shard.configure(ROOMY), "OOM"),
    "a replica": (be_replica, lambda shard: shard("REPLICAOF", "NO", "ONE"), "replica"),
    "short of replicas": (lambda _, shard: shard.configure({"min-replicas-to-write": 1}),
                          lambda shard: shard.configure({"min-replicas-to-write": 0}), "NOREPLICAS"),
}


@pytest.mark.parametrize("name", "ac")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_shard_that_cannot_vote_is_named_and_nothing_changes(site, fault, name):
    cause, cure, word = FAULTS[fault]
    cases = [make(site) for make in CASES.values()]
    assert run(site.router, increments(site).commands) == [11] * 3
    site.settle()
    cause(site, site.shards[name])
    for case in cases:
        assert is_error(reply := run(site.router, case.commands), f"shard {name}", word), reply
        assert site.router("EXISTS", case.keys[-1 if name == "a" else 0]) == 1, "the other shard's key is free"
    healthy = increments(site, "abc".replace(name, ""))
    assert run(site.router, healthy.commands) == healthy.reply
    cure(site.shards[name])
    site.settle()
    assert [site.state(case) for case in cases] == [case.before for case in cases]
    wait_until(lambda: run(site.router, multi(*(("GET", key) for key in site.keys("abc")))) == [None] * 3)
    assert [run(site.router, case.commands) for case in cases] == [case.reply for case in cases]


@pytest.mark.parametrize("fault", ["full", "a replica", "short of replicas"])
def test_a_first_shard_that_refuses_the_commit_aborts_the_transaction_everywhere(site, fault):
    cause, cure, word = FAULTS[fault]
    owner, case = site.join(), increments(site)
    call = owner.hold(LAST_VOTE, case.commands)
    cause(site, site.shards["a"])
    owner.release()
    assert says_nothing_ran(reply := call.reply()) and is_error(reply, "shard a", word), reply
    assert site.router("MGET", *case.keys[1:]) == case.before[1:]
    cure(site.shards["a"])
    site.settle()
    assert site.state(case) == case.before


def test_an_intent_that_fills_its_shard_is_dropped_or_applied_but_never_left(site):
    keys, follower, value = site.keys("ac"), site.shards["c"], b"v" * (4 << 20)
    follower.configure({"maxmemory": int(follower.info("memory")["used_memory"]) + (10 << 20)})
    reply = run(site.router, multi(*(("SET", key, value) for key in keys)))
    assert reply == ["OK", "OK"] or is_error(reply, "EXECABORT", "OOM"), reply
    site.settle()
    assert site.stored(*keys) == [None if is_error(reply) else value] * 2


@pytest.mark.parametrize("dies", [False, True], ids=["by its owner", "by recovery"])
def test_a_follower_that_is_full_after_the_commit_gets_its_part_once(site, dies):
    owner, cases = site.join(), site.apart(BOTH_WAYS.values())
    site.join()
    calls = [owner.hold(STEPS["reply to the commit"], case.commands) for case in cases]
    site.shards["c"].configure(FULL)
    if dies:
        owner.crash()
    else:
        owner.release()
        assert [call.reply() for call in calls] == [case.reply for case in cases]
    site.settle()
    assert [site.state(case) for case in cases] == [case.after for case in cases]


@pytest.mark.parametrize("fault", ["full", "a replica", "short of replicas"])
def test_a_part_that_the_follower_cannot_take_stays_locked_until_it_can(site, fault):
    cause, cure, word = FAULTS[fault]
    owner, (counter, queue), free = site.join(), site.keys("ac"), site.keys("c")
    # Too many arguments for the script that a full shard would run.
    call = owner.hold(COMMIT, multi(("INCR", counter), ("RPUSH", queue, *range(9000))))
    cause(site, site.shards["c"])
    owner.release()
    assert is_error(reply := call.reply(), "has committed", "shard c", word), reply
    assert counts(owner.router)["unfinished"] == 1
    read = held_back(site.router, "LLEN", queue)
    assert site.router("MGET", counter, *free) == [b"1", None]
    cure(site.shards["c"])
    assert read.reply() == 9000
    site.settle()
    assert site.router("LLEN", queue) == 9000


@pytest.mark.parametrize("why", ["forbidden", "unknown"])
def test_a_command_that_a_follower_would_refuse_aborts_before_the_commit(site, why):
    cases, follower = [make(site) for make in CASES.values()], site.shards["c"]
    barred = ["incr", "rpush", "lmove", "restore", "rename"]
    if why == "forbidden":
        assert follower("ACL", "SETUSER", "default", *(f"-{name}" for name in barred)) == "OK"
    else:
        assert follower("SAVE") == "OK"
        follower.command += [word for name in barred for word in ("--rename-command", name, "")]
        follower.restart()
        wait_until(lambda: run(site.router, multi(*(("GET", key) for key in site.keys("abc")))) == [None] * 3)
    for case in cases:
        assert is_error(reply := run(site.router, case.commands), "NOPERM" if why == "forbidden" else "unknown"), reply
        site.settle()
        assert site.state(case) == case.before


@pytest.mark.parametrize("dies", [False, True], ids=["with its router alive", "with its router dead"])
@pytest.mark.parametrize("name", "ac")
def test_a_shard_that_restarts_between_the_commit_and_the_follow_loses_nothing(network, name, dies):
    site = Site(network, redis_args=AOF)
    owner, cases = site.join(), site.apart(CASES.values())
    calls = [owner.hold(FOLLOW, case.commands) for case in cases]
    site.shards[name].kill()
    if dies:
        owner.crash()
    site.shards[name].start()
    if not dies:
        owner.release()
        for case, call in zip(cases, calls):
            assert (reply := call.reply()) == case.reply or is_error(reply, "has committed"), reply

    def read():
        return site.client().pipeline([("SELECT", cases[0].db), ("MGET", *cases[0].keys)])
    assert wait_until(lambda: not any(map(is_error, replies := read())) and replies)[1] == cases[0].after
    site.settle()
    assert [site.state(case) for case in cases] == [case.after for case in cases]


class Growing(Site):
    """Has an empty shard d too, and gives out keys on c that adding d will move."""

    def __init__(self, network, **settings):
        super().__init__(network, **settings)
        self.shards["d"] = network.redis("--databases", 128)
        # A router with no shards behind it, which says where the larger ring puts a key.
        tables = [{"name": name, "address": network.address()} for name in "abcd"]
        self._atlas = Cluster(network.router(shard=tables), {})

    def keys(self, names):
        def moving_key():
            while self._atlas.owner(key := Site.keys(self, "c")[0]) != "d":
                pass
            return key
        return [moving_key() if name == "c" else Site.keys(self, name)[0] for name in names]


def await_change(router):
    ring = wait_until(lambda: (ring := status_of(router))["state"] == "stable" and ring, "the change has ended")
    assert ring["last_change"]["outcome"] == "done", ring


def test_a_ring_change_waits_for_a_dead_routers_transaction(network):
    site = Growing(network)
    owner, driver = site.join(), site.join(state_dir=str(network.directory()))
    cases = site.apart(CASES.values())
    site.router.kill()
    site.router = driver.router
    for case in cases:
        owner.hold(FOLLOW, case.commands)
    recovery = Trap(driver.relays["a"], beginning("HGET", COMMITS))
    owner.crash()
    recovery.sprung()

    assert not is_error(reply := driver.router("RING", "ADD", "d", site.shards["d"].address)), reply
    wait_until(lambda: driver.sent("c", beginning("HGETALL", LOCKS)) > 10 or keys_by_database(site.shards["d"]),
               "the change waits")
    assert keys_by_database(site.shards["d"]) == []
    driver.release()
    await_change(driver.router)
    site.settle()
    assert [site.state(case) for case in cases] == [case.after for case in cases]
    assert len(keys_by_database(site.shards["d"])) == len(cases)


def test_what_a_frozen_router_of_a_fleet_had_sent_does_not_land_after_a_ring_change(network):
    site = Growing(network)
    site.router.kill()
    relays = {name: network.relay(site.shards[name].address) for name in "abc"}
    fleet = network.etcd().fleet(lease="2s", fence_after="500ms")
    site.router, frozen = (network.router(relays, timeout="20s", fleet=fleet) for _ in range(2))
    owner = Relayed(frozen, relays)
    network.callback(owner.release)
    held = hold_at_every_step(site, owner, {"MULTI": increments})
    frozen.freeze()
    wait_until(lambda: not is_error(site.router("RING", "ADD", "d", site.shards["d"].address)), "the change begins")
    await_change(site.router)
    owner.release()
    check_outcomes(site, held)
    frozen.thaw()
    check_replies(site, held)


@pytest.mark.parametrize("dies", [False, True], ids=["its own", "a dead router's"])
def test_removing_a_lost_first_shard_with_no_move_frees_the_keys_on_the_others(network, dies):
    site = Site(network)
    owner, case = site.join(state_dir=str(network.directory())), increments(site)
    driver = site.join(state_dir=str(network.directory())) if dies else owner
    site.router.kill()
    owner.hold(COMMIT, case.commands)
    site.shards["a"].kill()
    if dies:
        owner.crash()
    warning_about(driver.router, "shard c", "locked")
    read = held_back(driver.router, "GET", case.keys[2])
    result = driver.router.admin("remove", "a", "--no-move", "--json")
    assert result.returncode == 0 and json.loads(result.stdout)["moved"] == 0, result.stderr
    assert read.reply() == b"10"
    site.settle()
    assert run(driver.router, multi(*(("INCR", key) for key in case.keys[1:]))) == [11, 11]
