"""When faults, or changes of the ring, were under way. Clients ask it what can explain a reply."""
import contextlib
import math
import time

from harness import wait_until


class Timeline:
    def __init__(self, aftermath=0):
        self._aftermath = aftermath
        self._spans = []

    @property
    def count(self):
        return len(self._spans)

    @contextlib.contextmanager
    def during(self, kind):
        span = {"kind": kind, "start": time.monotonic(), "end": math.inf}
        self._spans.append(span)
        yield
        span["end"] = time.monotonic() + self._aftermath

    def between(self, start, end=math.inf):
        """The kinds of event that were under way at some moment of that time."""
        return {span["kind"] for span in self._spans if span["start"] <= end and start <= span["end"]}

    def is_calm(self):
        return not self.between(time.monotonic())

    def wait_for_calm(self):
        wait_until(self.is_calm, "the last event is over")
