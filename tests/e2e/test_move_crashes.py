"""A crash or a frozen shard in the middle of a change may cause errors, but no wrong reply and no loss."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Error, wait_until
from harness.changing import SEEDS, ChangingRing
from harness.programs import HELD_UP, Jobs
from harness.traffic import Traffic

pytestmark = [
    pytest.mark.parametrize("seed", SEEDS),
    pytest.mark.parametrize("placement, threads",
                            [("native", 1), pytest.param("ketama", 2, marks=pytest.mark.threaded)]),
]


def test_a_router_killed_while_preparing_resumes(network, placement, threads, seed):
    ring = ChangingRing(network, relayed=True, threads=threads, ring={"placement": placement})
    with Traffic(ring.router, seed, faults=True) as traffic:
        # The change waits for a request whose reply is held, on a connection that nothing else uses.
        key, slow = ring.key_on("a", "slow"), ring.client()
        assert slow.pipeline([("SELECT", 7), ("GET", key)]) == ["OK", None]
        link = ring.relays["a"].link_that_carried(key.encode())
        link.replies.hold()
        slow.send("GET", key)
        wait_until(lambda: link.replies.waiting, "the reply is held")
        ring.begin("ADD", "d")
        assert ring.status()["state"] == "preparing"
        ring.router.kill()
        ring.router.start()
        ring.finish()
        traffic.go_on()
    assert ring.shards["d"].keys()
    ring.check_placement()


def test_a_router_killed_while_moving_resumes(network, placement, threads, seed):
    ring = ChangingRing(network, threads=threads, ring={"placement": placement})
    with Traffic(ring.router, seed, faults=True) as traffic:
        ring.hold("REMOVE", "b")
        for _ in range(3):
            ring.router.kill()
            ring.router.start()
            assert ring.status()["move"]["description"] == "remove b"
            traffic.go_on(5)
        ring.hurry()
        traffic.go_on()
    assert not ring.shards["b"].keys()
    ring.check_placement()


def test_a_router_killed_while_aborting_resumes(network, placement, threads, seed):
    ring = ChangingRing(network, threads=threads, ring={"placement": placement})
    with Traffic(ring.router, seed, faults=True) as traffic:
        ring.hold("ADD", "d")
        traffic.go_on(60)
        assert ring.shards["a"]("ACL", "SETUSER", "default", "-restore") == "OK"
        assert not isinstance(ring.router("RING", "ABORT"), Error)
        ring.wait_for("the way back is stuck", lambda status: status["move"]["aborting"] and status["move"]["paused"])
        traffic.go_on(5)
        ring.router.kill()
        assert ring.shards["d"].keys()
        assert ring.shards["a"]("ACL", "SETUSER", "default", "+restore") == "OK"
        ring.router.start()
        ring.finish("aborted")
        traffic.go_on()
    assert not ring.shards["d"].keys()
    ring.check_placement()


@pytest.mark.parametrize("frozen", ["a", "d"], ids=["source", "destination"])
def test_a_shard_frozen_past_the_timeout_loses_nothing(network, frozen, placement, threads, seed):
    ring = ChangingRing(network, timeout="700ms", threads=threads, ring={"placement": placement})
    with Traffic(ring.router, seed, faults=True) as traffic:
        ring.hold("ADD", "d")
        errors = traffic.errors
        ring.shards[frozen].freeze()
        wait_until(lambda: traffic.errors > errors + 3, "requests time out")
        ring.shards[frozen].thaw()
        traffic.go_on()
        if (seed + threads) % 2:
            ring.hurry()
        else:
            ring.abort()
        traffic.go_on()
    ring.check_placement()


def test_no_job_is_lost_when_its_queue_moves_through_crashes_and_freezes(network, placement, threads, seed):
    """RQ is left out, since by itself it loses a job whose pop goes unanswered."""
    prefix, colocate = ("bull", ["bull:"]) if (seed + threads) % 2 else ("{bull}", [])
    ring = ChangingRing(network, timeout="700ms", threads=threads,
                        ring={"placement": placement, "colocate": colocate, "hash_tag": "{}"})
    home = ring.owner(f"{prefix}:numbers:id")
    jobs = Jobs(network, 3000, timeout=120)

    def go_on():
        before = len(jobs.ran())
        wait_until(lambda: run.done() or len(jobs.ran()) > before, "jobs run")

    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(jobs.run_bullmq, ring.router, prefix, "bullmq-faults.js")
        go_on()
        ring.begin("REMOVE", home, "RATE", 50)
        for fault in ["kill", home, "kill", *sorted(set("abc") - {home})]:
            if fault == "kill":
                ring.router.kill()
                ring.router.start()
            else:
                ring.shards[fault].freeze()
                assert HELD_UP.match(ring.router("DBSIZE").text)
                ring.shards[fault].thaw()
            go_on()
        ring.hurry()
        run.result()
    assert jobs.unexplained() == {}
    ring.check_placement()
