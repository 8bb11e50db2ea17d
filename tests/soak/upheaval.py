"""Changes the ring and breaks servers, one episode after another."""
import itertools
import random
import time
from collections import Counter

from harness import Error, wait_until
from harness.fleet import status_of

from .site import SHARDS

REST = 1.5
# Keeps a move open for some seconds.
RATE = 300


class Upheaval:
    """The first router is frozen but never killed, so that its growth can be judged."""

    def __init__(self, site, seed):
        self.site, self.random = site, random.Random(f"{seed} upheaval")
        self.counts = Counter()
        # Only then is a router's footprint comparable with an earlier one: it depends on the number of shards.
        self.is_at_rest = False
        self._weights = dict.fromkeys(site.members, 1)
        self._faults = [self._restart_shard] + ([self._kill_router, self._freeze_router] if site.etcd else [])

    def run(self, stop):
        verbs = self._deal(["resize", "resize", "weight"])
        plots = self._deal(list(itertools.product([False, True], [None, *self._faults])))
        faults = self._deal(self._faults)
        while not stop.is_set():
            self._change(next(verbs), *next(plots))
            while len(self._weights) > SHARDS and not stop.is_set():
                self._change("resize", *next(plots))
            self._rest(stop)
            if self.random.random() < 0.3 and not stop.is_set():
                next(faults)(self.random.choice(self.site.routers))
                self._rest(stop)

    def _deal(self, cards):
        """Each once before any comes again, so that a short run sees them all."""
        while True:
            yield from self.random.sample(cards, len(cards))

    def _rest(self, stop):
        self.site.faults.wait_for_calm()
        self.site.check_keys()
        self.site.check_spares()
        self.is_at_rest = True
        stop.wait(REST)
        self.is_at_rest = False

    def _plan(self, verb):
        """The words of a change, and the weights after it."""
        name = self.random.choice(sorted(self._weights))
        if verb == "weight":
            weight = self.random.choice([each for each in (0.5, 1, 2) if each != self._weights[name]])
            return ("WEIGHT", name, weight), self._weights | {name: weight}
        if len(self._weights) > SHARDS:
            return ("REMOVE", name), {other: weight for other, weight in self._weights.items() if other != name}
        name = self.random.choice(sorted(self.site.shards.keys() - self._weights.keys()))
        return ("ADD", name, self.site.shards[name].address), self._weights | {name: 1}

    def _change(self, verb, abort, fault):
        site, began = self.site, time.monotonic()
        words, weights = self._plan(verb)
        driver, other = self.random.choices(site.routers, k=2)
        rate = ("RATE", RATE) if abort or fault or self.random.random() < 0.5 else ()
        site.faults.wait_for_calm()
        self._note(words[0].lower(), *words[1:], *rate, "on", self._name(driver))
        with site.changes.during(words[0]):
            reply = driver("RING", *words, *rate)
            assert not isinstance(reply, Error), f"{words} was refused: {reply}"
            time.sleep(self.random.choice((0, 0.01, 0.3, 1)))
            if fault:
                fault(driver if self.random.random() < 0.7 else other)
            if abort:
                reply = other("RING", "ABORT")
                site.note(f"abort on {self._name(other)}: {reply}")
                # The change may have ended first.
                abort = not isinstance(reply, Error)
                assert abort or status_of(other)["state"] == "stable", f"the abort was refused: {reply}"
            last = self._await_end()
        site.note(f"ended: {last}")
        assert abort or last["outcome"] == "done", last
        # A source that dies in a MIGRATE leaves the key on both sides.
        assert last["conflicts"] == 0 or site.faults.between(began), last
        self._weights = weights if last["outcome"] == "done" else self._weights
        self.counts.update({"abort": last["outcome"] == "aborted", "keys moved": last["moved"]})
        site.members = list(self._weights)
        for router in site.routers:
            assert {row["name"]: row["weight"] for row in status_of(router)["shards"]} == self._weights

    def _await_end(self):
        def ended():
            time.sleep(0.1)
            statuses = [status_of(router) for router in self.site.routers]
            agree = {(status["state"], status["epoch"]) for status in statuses} == {("stable", statuses[0]["epoch"])}
            return agree and statuses[0]["last_change"]
        return wait_until(ended, "the change has ended on every router", timeout=60)

    def _restart_shard(self, _):
        name = self.random.choice(sorted(row["name"] for row in self.site.status()["shards"]))
        with self.site.faults.during("shard"):
            self._note("restart shard", name)
            self.site.shards[name].kill()
            time.sleep(self.random.choice((0, 0.5)))
            self.site.shards[name].start()
            self._await_health()

    def _kill_router(self, router):
        router = self.site.routers[-1] if router is self.site.router else router
        with self.site.faults.during("kill"):
            self._note("kill router", self._name(router))
            router.check()
            router.kill()
            time.sleep(self.random.choice((0, 1)))
            router.start()
            self._await_health()

    def _freeze_router(self, router):
        # On both sides of fence_after, the lease and the timeout.
        seconds = self.random.choice((0.5, 2.5, 4, 6))
        with self.site.faults.during("freeze"):
            self._note("freeze router", self._name(router), f"for {seconds} s")
            router.freeze()
            time.sleep(seconds)
            router.thaw()
            self._await_health()

    def _await_health(self):
        for router in self.site.routers:
            wait_until(lambda: all(row["health"] == "up" for row in status_of(router)["shards"]),
                       f"{self._name(router)} reaches every shard")
        self.site.note("recovered")

    def _name(self, router):
        return f"router{self.site.routers.index(router)}"

    def _note(self, event, *details):
        self.counts[event] += 1
        self.site.note(" ".join(map(str, (event, *details))))
