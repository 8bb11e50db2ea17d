"""Histories of reads and writes, and a check that each key's is linearizable.

Every write is an INCR, whose reply gives its place among the key's writes, so the check needs no search.
"""
from collections import defaultdict
from dataclasses import dataclass


@dataclass(frozen=True)
class Operation:
    client: int
    key: str
    writes: bool
    value: int  # that was read, or that the write made
    began: float
    ended: float

    @property
    def place(self):
        """In the only order that could explain the replies. Reads of one value share a place."""
        return 2 * self.value - self.writes


def violations(history):
    """Each client's operations must be listed in the order in which it sent them."""
    by_key = defaultdict(list)
    for operation in history:
        by_key[operation.key].append(operation)
    return [violation for operations in by_key.values()
            for check in (lost_writes, out_of_program_order, out_of_real_time) for violation in check(operations)]


def lost_writes(operations):
    written = sorted(each.value for each in operations if each.writes)
    if written != list(range(1, len(written) + 1)):
        yield f"the writes to {operations[0].key} did not each run once"
    yield from (f"{each} was never written" for each in operations if each.value > len(written))


def out_of_program_order(operations):
    last = {}
    for each in operations:
        if each.place < last.get(each.client, each).place:
            yield f"{each} was sent after {last[each.client]}"
        last[each.client] = each


def out_of_real_time(operations):
    by_end = sorted(operations, key=lambda each: each.ended, reverse=True)
    furthest = None
    for each in sorted(operations, key=lambda each: each.began):
        while by_end and by_end[-1].ended < each.began:
            done = by_end.pop()
            furthest = done if furthest is None or done.place > furthest.place else furthest
        if furthest is not None and each.place < furthest.place:
            yield f"{each} began after the end of {furthest}"
