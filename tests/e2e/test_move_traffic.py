"""Clients see no error and no wrong reply while the ring changes. TEST_SEEDS=N runs N seeds, with slower moves."""
import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from harness.changing import BALLAST_DB, LONG, SEEDS, ChangingRing
from harness.programs import Jobs
from harness.traffic import Traffic

THREADS = [1, pytest.param(2, marks=pytest.mark.threaded)]
RATE = ("RATE", 1000 if LONG else 8000)


@contextlib.contextmanager
def repeating(*steps):
    """Runs each step over and over on a thread of its own."""
    stop = threading.Event()

    def repeat(step):
        step()
        while not stop.is_set():
            step()
    with ThreadPoolExecutor(len(steps)) as threads:
        runs = [threads.submit(repeat, step) for step in steps]
        try:
            yield
        finally:
            stop.set()
            for run in runs:
                run.result()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("threads", THREADS)
@pytest.mark.parametrize("placement", ["native", "ketama"])
def test_every_reply_is_right_through_add_reweight_abort_and_remove(network, placement, threads, seed):
    hot = {"memory": "8mb"} if (seed + threads) % 2 else {}
    ring = ChangingRing(network, threads=threads, ring={"placement": placement}, hot=hot)
    with Traffic(ring.router, seed) as traffic:
        assert ring.change("ADD", "d", *RATE)["moved"] > 1000
        assert ring.shards["d"].keys()
        assert ring.change("WEIGHT", "b", 3, *RATE)["moved"] > 1000
        ring.hold("REMOVE", "b")
        traffic.go_on()
        ring.abort()
        assert ring.change("REMOVE", "c", *RATE)["moved"] > 500
        traffic.go_on()
    ring.check_placement()


@pytest.mark.parametrize("threads", THREADS)
def test_commands_for_every_shard_are_exact_while_shards_come_and_go(network, threads):
    ring = ChangingRing(network, ballast=200, threads=threads)
    counter, scanner, publisher, listener, joiner, waiter = (ring.client() for _ in range(6))
    assert counter("SELECT", BALLAST_DB) == scanner("SELECT", BALLAST_DB) == "OK"
    assert listener("PSUBSCRIBE", "news:*")[2] == 1
    numbers = itertools.count()

    def count():
        assert counter("DBSIZE") == 200
        assert counter("RANDOMKEY").decode() in ring.ballast

    def scan():
        cursor, seen = None, set()
        while cursor != b"0":
            cursor, keys = scanner("SCAN", cursor or 0, "COUNT", 100)
            seen.update(key.decode() for key in keys)
        assert seen == set(ring.ballast)

    def publish():
        channel = b"news:%d" % next(numbers)
        assert publisher("PUBLISH", channel, "x") == 1
        assert listener.read() == [b"pmessage", b"news:*", channel, b"x"]

    def join():
        assert joiner("SUBSCRIBE", "other") == [b"subscribe", b"other", 1]
        assert joiner("UNSUBSCRIBE") == [b"unsubscribe", b"other", 0]

    def wait():
        assert waiter("WAIT", 1, 20) == 0

    with repeating(count, scan, publish, join, wait):
        for name in "dabc" * (10 if LONG else 2):
            for verb in ("ADD", "REMOVE") if name == "d" else ("REMOVE", "ADD"):
                ring.change(verb, name)
    ring.check_placement()


@pytest.mark.parametrize("library, prefix, colocate, placement", [
    ("rq", "rq", ["rq:"], "native"), ("rq", "rq", ["rq:"], "ketama"),
    ("bullmq", "bull", ["bull:"], "native"), ("bullmq", "{bull}", [], "ketama")])
def test_each_job_runs_once_while_its_queue_moves(network, library, prefix, colocate, placement):
    ring = ChangingRing(network, ballast=300, weights=(8, 8, 8),
                        ring={"colocate": colocate, "placement": placement, "hash_tag": "{}"})
    key = f"{prefix}:numbers:id"
    home = ring.owner(key)

    def there_and_back():
        ring.hold("REMOVE", home)
        wait_until(lambda: ring.owner(key) != home, "the queue is on its way")
        ring.abort()

    changes = itertools.cycle([
        ("remove", False, lambda: ring.change("REMOVE", home)),
        ("add", True, lambda: ring.change("ADD", home, "WEIGHT", 8)),
        ("lighter", False, lambda: ring.change("WEIGHT", home, 1)),
        ("heavier", True, lambda: ring.change("WEIGHT", home, 8)),
        ("abort", True, there_and_back)])
    met_jobs = set()
    while len(met_jobs) < 5:
        jobs = Jobs(network, (100 if library == "rq" else 500) * (5 if LONG else 1), timeout=100)
        with ThreadPoolExecutor(1) as thread:
            run = thread.submit(*((jobs.run_rq, ring.router) if library == "rq" else
                                  (jobs.run_bullmq, ring.router, prefix)))
            wait_until(lambda: run.done() or ring.router("DBSIZE") > 0, "the queue is in use")
            while not run.done():
                name, ends_at_home, change = next(changes)
                change()
                assert (ring.owner(key) == home) == ends_at_home
                if 0 < len(jobs.ran()) < jobs.count:
                    met_jobs.add(name)
            run.result()
        assert jobs.each_ran_once()
        ring.check_placement()
        assert ring.router("FLUSHDB") == "OK"


def test_a_hash_of_a_million_fields_moves_while_it_is_written(network):
    ring = ChangingRing(network, ballast=1)
    source = ring.owner("big")
    fill = "for n = ARGV[1], ARGV[1] + 99999 do redis.call('HSET', KEYS[1], n, n) end"
    for first in range(0, 1_000_000, 100_000):
        assert ring.shards[source]("EVAL", fill, 1, "big", first) is None
    client, written = ring.client(), []

    def write():
        written.append(len(written))
        assert client.pipeline([("HINCRBY", "big", "writes", 1), ("HSET", "big", f"new:{written[-1]}", 1),
                                ("HDEL", "big", written[-1])]) == [len(written), 1, 1]

    with repeating(write):
        wait_until(lambda: len(written) > 10)
        ring.change("REMOVE", source)
        so_far = len(written)
        wait_until(lambda: len(written) > so_far + 1)
    assert ring.holders("big") == [ring.owner("big")] != [source]
    assert client("HLEN", "big") == 1_000_001
    assert client("HMGET", "big", "writes", 0, 999_999) == [b"%d" % len(written), None, b"999999"]
