"""Counters that one client raises while others read them often enough to make them hot."""
import time
from collections import deque

from .actor import Actor
from .site import HOT_LEASE

KEYS = [f"hot:{number}" for number in range(24)]
# The heat passes on to other keys, so that copies and their trees come and go.
HOT_AT_ONCE, HOT_SECONDS = 3, 10


def hot_now():
    first = int(time.monotonic() / HOT_SECONDS) * HOT_AT_ONCE
    return [KEYS[(first + number) % len(KEYS)] for number in range(HOT_AT_ONCE)]


class Counter:
    """A number that one client raises. It lies from `least` to `most`, which differ by the writes of unknown fate."""

    def __init__(self, key):
        self.key, self.least, self.most = key, 0, 0

    def raise_by(self, actor):
        """Returns whether the write was acknowledged."""
        calm = actor.faults.is_calm()
        self.most += 1
        if not (replies := actor.ask(("INCR", self.key))):
            return False
        assert self.least < replies[0] <= self.most, f"INCR {self.key} gave {replies[0]} after {self.least}"
        self.least = replies[0]
        if calm:
            self.most = self.least
        return True


class HotWriter(Actor):
    pause = 0.1

    def __init__(self, site, seed):
        super().__init__(site, seed)
        self.counters = {key: Counter(key) for key in KEYS}
        self._acknowledged = {key: deque(maxlen=100) for key in KEYS}

    def step(self):
        self._raise(self.random.choice(hot_now()))

    def check_all(self):
        for key in KEYS:
            self._raise(key)

    def promised(self, key, router):
        """The least that a read may give now: a write through another router can take a lease to be seen."""
        settled = time.monotonic() - HOT_LEASE
        return max((value for value, through, when in self._acknowledged[key].copy()
                    if through is router or when < settled), default=0)

    def _raise(self, key):
        if self.counters[key].raise_by(self):
            self._acknowledged[key].append((self.counters[key].least, self.router, time.monotonic()))


class HotReader(Actor):
    def __init__(self, site, seed, writer):
        super().__init__(site, seed)
        self._writer = writer

    def step(self):
        keys = hot_now()
        least = {key: self._writer.promised(key, self.router) for key in keys}
        commands = [("GET", key) for key in keys] * 8 + [("MGET", *keys)] * 8
        for (verb, *asked), reply in zip(commands, self.client.pipeline(commands)):
            if not self.is_answer((verb, *asked), reply):
                continue
            for key, value in zip(asked, reply if verb == "MGET" else [reply], strict=True):
                most = self._writer.counters[key].most
                assert least[key] <= int(value or 0) <= most, f"{verb} {key} gave {value}, not {least[key]} to {most}"
