"""Commands on several shards are strictly serializable, while routers are killed and frozen and the ring changes.

scripts/serializable runs more seeds.
"""
import contextlib
import itertools
import random
from collections import Counter

import pytest

from harness import Client, encode, wait_until
from serializable import model
from serializable.search import NotSerializable, Operation, check
from serializable.site import Site
from serializable.switchboard import Step, Switchboard, Trap
from serializable.trial import Trial, summary
from serializable.workload import Workload


def run_seeds(site, seeds):
    counts = sum((Trial(site, seed).run() for seed in seeds), Counter())
    print(summary(counts))
    assert [kind for kind in Workload.WRITES + Workload.READS if not counts["operations", kind]] == []
    assert counts["nothing ran", "CROSSSLOT"] == 0
    return counts


def names_under(heading, counts):
    return " ".join(name for own, name in counts if own == heading)


@pytest.mark.threaded
@pytest.mark.parametrize("is_fleet, seeds", [(False, (1, 7, 13)), (True, (6, 10, 14))], ids=["lone routers", "fleet"])
def test_histories_are_strictly_serializable_through_faults(network, is_fleet, seeds):
    counts = run_seeds(Site(network, is_fleet), seeds)
    assert counts["hot keys", "reads that a copy answered"] > 0
    assert all(word in names_under("faults by kind", counts) for word in ("kill", "freeze", "before", "after"))
    if is_fleet:
        assert all(word in names_under("ring changes", counts) for word in ("add", "remove", "done", "aborted"))


@pytest.mark.threaded
def test_the_checker_accepts_one_redis(network):
    run_seeds(Site(network, is_fleet=False, home="a", cross_shard="refuse"), range(2))


@pytest.mark.threaded
def test_the_checker_catches_transactions_that_are_split(network):
    site = Site(network, is_fleet=False, cross_shard="split")
    with pytest.raises(NotSerializable, match="INCRBY"):
        for seed in range(20):
            Trial(site, seed).run()


@pytest.mark.parametrize("held, runs", [("request", 1), ("EXEC", 1), ("reply", 2)])
def test_a_trap_holds_its_step_until_it_is_delivered(reference, held, runs):
    block = [("MULTI",), ("INCR", "__treering__:locks"), ("EXEC",)]
    with contextlib.closing(Switchboard()) as board, Client(board.relay(reference.address)) as client:
        board.arm(trap := Trap(Step("block", held), 2))
        assert client.pipeline(block)[-1] == [1] and not trap.flow
        client.write(b"".join(encode(*command) for command in block))
        wait_until(lambda: trap.flow and trap.flow.queue, "bytes are held")
        assert trap.outline == "INCR"
        if held == "EXEC":
            assert [client.read(), client.read()] == ["OK", "QUEUED"]
        assert reference("GET", "__treering__:locks") == b"%d" % runs
        board.deliver(trap.flow)
        assert [client.read() for _ in range(1 if held == "EXEC" else 3)][-1] == [2]


def test_a_trap_holds_a_message_on_its_way_to_a_router(reference):
    with contextlib.closing(Switchboard()) as board, Client(board.relay(reference.address), protocol=3) as client:
        assert client("SUBSCRIBE", "__treering__:routers")[0] == b"subscribe"
        board.arm(trap := Trap(Step("message", "push"), 2))
        for word in ("lock", "free"):
            assert reference("PUBLISH", "__treering__:routers", encode(word, "id")) == 1
        assert client.read()[2] == encode("lock", "id")
        wait_until(lambda: trap.flow, "the message is held")
        assert trap.outline == "free"
        board.drop(trap.flow)
        assert client.read_to_end() == b""


INITIAL = {"a": b"10", "b": b"10", "jobs": (b"x", b"y"), "name": b"token"}
PAY = [("INCRBY", "a", -3), ("INCRBY", "b", 3)]
TAKE = [("LMOVE", "jobs", "taken", "LEFT", "LEFT")]


def did(began, ended, commands, replies, **watched):
    return Operation("client", commands, replies, began, ended, tuple(watched.items()))


def saw(began, ended, **values):
    return did(began, ended, [("MGET", *values)], [[value and b"%d" % value for value in values.values()]])


GOOD = {
    "reads during a write see either side": [did(0, 9, PAY, [7, 13]), saw(1, 2, a=10, b=10), saw(3, 4, a=7, b=13)],
    "the write that began first runs last": [did(0, 9, PAY, [4, 16]), did(1, 2, PAY, [7, 13])],
    "an unknown write never runs": [did(0, 1, PAY, None), saw(2, 3, a=10, b=10)],
    "an unknown write runs long after": [did(0, 1, PAY, None), saw(2, 3, a=10, b=10), saw(4, 5, a=7, b=13)],
    "unknown writes run in another order": [
        did(0, 1, [("SET", "a", b"1")], None), did(2, 3, [("SET", "a", b"2")], None), saw(4, 5, a=2), saw(6, 7, a=1)],
    "only a later read tells the order": [
        did(0, 2, [("SET", "a", b"1")], ["OK"]), did(1, 3, [("SET", "a", b"2")], ["OK"]), saw(4, 5, a=1)],
    "a rename finds its key gone": [
        did(0, 3, [("RENAME", "name", "new")], [model.NO_SUCH_KEY]), did(1, 2, [("RENAME", "name", "other")], ["OK"])],
}
BAD = {
    "a read sees half of a write": [did(0, 9, PAY, [7, 13]), saw(1, 2, a=7, b=10)],
    "two reads see half of a write": [did(0, 9, PAY, [7, 13]), saw(1, 2, a=7), saw(3, 4, b=10)],
    "a read is stale": [did(0, 1, PAY, [7, 13]), saw(2, 3, a=10, b=10)],
    "a read sees the future": [saw(0, 1, a=7, b=13), did(2, 3, PAY, [7, 13])],
    "shards disagree on the order": [did(0, 9, PAY, [7, 16]), did(0, 9, PAY, [4, 13])],
    "an unknown write runs in part": [did(0, 1, PAY, None), saw(2, 3, a=7, b=10)],
    "an unknown write runs twice": [did(0, 1, PAY, None), saw(2, 3, a=4, b=16)],
    "an unknown write is undone": [did(0, 1, PAY, None), saw(2, 3, a=7), saw(4, 5, a=10)],
    "an unknown write runs before it is sent": [saw(0, 1, a=7, b=13), did(2, 3, PAY, None)],
    "each write misses the key that the other watched": [
        did(0, 9, [("SET", "a", b"1")], ["OK"], b=b"10"), did(0, 9, [("SET", "b", b"1")], ["OK"], a=b"10")],
    "an unknown write ignores its watch": [
        did(0, 1, PAY, [7, 13]), did(2, 3, [("SET", "a", b"1")], None, a=b"10"), saw(4, 5, a=1)],
    "an element is moved twice": [did(0, 9, TAKE, [b"x"]), did(0, 9, TAKE, [b"x"])],
    "an element is lost": [
        did(0, 1, TAKE, None), did(2, 3, [("LRANGE", key, 0, -1) for key in ("jobs", "taken")], [[b"y"], []])],
    "a renamed key has both names": [
        did(0, 9, [("RENAME", "name", "new")], ["OK"]), did(1, 2, [("MGET", "name", "new")], [[b"token", b"token"]])],
}


@pytest.mark.parametrize("case", GOOD)
def test_the_search_finds_the_order_of_a_good_history(case):
    check(GOOD[case], INITIAL)


@pytest.mark.parametrize("case", BAD)
def test_the_search_rejects_a_bad_history(case):
    with pytest.raises(NotSerializable):
        check(BAD[case], INITIAL)


def test_a_failure_shows_the_reply_that_cannot_be_and_no_other_keys():
    with pytest.raises(NotSerializable) as caught:
        check([did(0, 1, TAKE, [b"x"]), *BAD["a read is stale"]], INITIAL)
    assert "MGET a b -> [[b'10', b'10']]\nwhere one Redis gives [[b'7', b'13']]" in str(caught.value)
    assert "INCRBY a -3" in str(caught.value) and "jobs" not in str(caught.value)


def has_an_order_by_brute_force(history):
    def works(order):
        data = {"a": None, "b": None, "c": None}
        for at, operation in enumerate(order):
            replies, data = operation.run(data)
            is_too_early = any(later.replies and later.ended < operation.began for later in order[at:])
            if is_too_early or operation.replies not in (None, replies):
                return False
        return True
    choices = ([[each]] if each.replies else [[each], []] for each in history)
    return any(works(order) for chosen in itertools.product(*choices)
               for order in itertools.permutations(sum(chosen, [])))


def test_the_search_agrees_with_trying_every_order():
    dice, verdicts = random.Random(1), Counter()
    for _ in range(500):
        history = []
        for began in dice.sample(range(10), 5):
            ended, keys = began + dice.randrange(5) + 0.5, dice.sample("abc", dice.randint(1, 2))
            sets = [("SET", key, dice.choice([b"1", b"2"])) for key in keys]
            history.append(dice.choice([did(began, ended, sets, ["OK"] * len(sets)), did(began, ended, sets, None),
                                        saw(began, ended, **{key: dice.choice([None, 1, 2]) for key in keys})]))
        verdicts[is_good := has_an_order_by_brute_force(history)] += 1
        with contextlib.nullcontext() if is_good else pytest.raises(NotSerializable):
            check(history, {})
    assert min(verdicts[True], verdicts[False]) > 100
