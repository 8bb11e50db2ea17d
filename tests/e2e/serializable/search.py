"""Looks for one order of a history's operations that keeps real time, and in which one Redis gives the same replies.

This is a depth-first search that tries each operation that could be next, and visits no point twice.
"""
from dataclasses import dataclass
from typing import NamedTuple

from . import model

MOST_POINTS = 500_000
SHOWN = 6


class NotSerializable(AssertionError):
    pass


@dataclass(frozen=True)
class Operation:
    """Commands that take effect as one, at a moment between `began` and `ended`.

    With no `replies`, the outcome is unknown: they take effect at any moment after `began`, or never.
    """
    client: str
    commands: list
    replies: list | None
    began: float
    ended: float
    watched: tuple = ()  # the keys and values that the client read under WATCH

    @property
    def keys(self):
        return {key for command in self.commands for key in model.keys_of(command)} | dict(self.watched).keys()

    def run(self, data):
        """The replies and the data afterwards. There are no replies if a watched key has another value."""
        if any(data[key] != value for key, value in self.watched):
            return None, data
        data = dict(data)
        return [model.run(data, command) for command in self.commands], data

    def __str__(self):
        text = "; ".join(" ".join("transfer" if word == model.TRANSFER else str(word) for word in command)
                         for command in self.commands)
        watched = f"having watched {dict(self.watched)}, " if self.watched else ""
        outcome = "unknown" if self.replies is None else self.replies
        return f"{self.began:.4f} to {self.ended:.4f}, {self.client}: {watched}{text} -> {outcome}"


class Point(NamedTuple):
    """A prefix of an order. `due` and `optional` have a bit for each known and unknown operation that is not in it."""
    due: int
    optional: int
    data: dict
    last: Operation | None = None
    before: "Point | None" = None


def members(bits):
    while bits:
        lowest = bits & -bits
        yield lowest, lowest.bit_length() - 1
        bits ^= lowest


class Search:
    def __init__(self, history):
        history = sorted(history, key=lambda each: each.began)
        self.known = [each for each in history if each.replies is not None]
        self.unknown = [each for each in history if each.replies is None]
        self.only_reads = [all(command[0] in model.READS for command in each.commands) for each in self.known]

    def run(self, data):
        stack = [furthest := Point((1 << len(self.known)) - 1, (1 << len(self.unknown)) - 1, data)]
        visited = {}
        for _ in range(MOST_POINTS):
            if not stack:
                raise NotSerializable(self.explain(furthest))
            point = stack.pop()
            if not point.due:
                return
            # An unknown operation need not run, so a visit that had more of them left covers this one.
            earlier = visited.setdefault((point.due, *point.data.values()), [])
            if all(point.optional & ~optional for optional in earlier):
                earlier.append(point.optional)
                furthest = min(furthest, point, key=lambda each: each.due.bit_count())
                stack += reversed(self.steps_from(point))
        raise AssertionError(f"the search gave up after {MOST_POINTS} points. So far, {self.explain(furthest)}")

    def could_be_next(self, point):
        """The known operations that began before any that is still due had ended, and the time of that end."""
        found, horizon = [], float("inf")
        for bit, at in members(point.due):
            if self.known[at].began > horizon:
                break
            found.append((bit, at))
            horizon = min(horizon, self.known[at].ended)
        return found, horizon

    def steps_from(self, point):
        candidates, horizon = self.could_be_next(point)
        steps = []
        for bit, at in candidates:
            replies, data = (operation := self.known[at]).run(point.data)
            if replies == operation.replies:
                step = Point(point.due ^ bit, point.optional, data, operation, point)
                # A read changes nothing, so any order that has it later also works with it here.
                if self.only_reads[at]:
                    return [step]
                steps.append(step)
        steps.sort(key=lambda step: step.last.ended)
        for bit, at in members(point.optional):
            if (operation := self.unknown[at]).began <= horizon:
                steps.append(Point(point.due, point.optional ^ bit, operation.run(point.data)[1], operation, point))
        return steps

    def explain(self, point):
        candidates, horizon = self.could_be_next(point)
        stuck = min((self.known[at] for _, at in candidates), key=lambda each: each.ended)
        keys, latest, earlier = stuck.keys, [], point
        while earlier.last and len(latest) < SHOWN:
            if earlier.last.keys & keys and any(command[0] not in model.READS for command in earlier.last.commands):
                latest.insert(0, earlier.last)
            earlier = earlier.before
        others = [self.known[at] for _, at in candidates] + [self.unknown[at] for _, at in members(point.optional)]
        others = [each for each in others if each is not stuck and each.keys & keys and each.began <= horizon]
        return "\n".join([
            f"no order explains more than {len(self.known) - point.due.bit_count()} of {len(self.known)} operations.",
            "The longest order cannot go on with", f"  {stuck}",
            f"where one Redis gives {stuck.run(point.data)[0]}, since it holds", f"  {point.data}",
            "The last writes to those keys in that order:", *(f"  {each}" for each in latest),
            "The other operations on them that could be next:", *(f"  {each}" for each in others)])


def independent_parts(history):
    """Parts that share no key have a common order if each has its own, and are far quicker to search apart."""
    parts = []
    for operation in history:
        keys = operation.keys
        joined = [part for part in parts if part[0] & keys]
        if len(joined) != 1:
            parts = [part for part in parts if not part[0] & keys]
            parts.append(({key for part in joined for key in part[0]}, [each for part in joined for each in part[1]]))
            joined = parts[-1:]
        joined[0][0].update(keys)
        joined[0][1].append(operation)
    return parts


def check(history, initial):
    """Raises NotSerializable, with the point at which the longest order ends, unless there is an order."""
    for keys, operations in independent_parts(history):
        Search(operations).run({key: initial.get(key) for key in sorted(keys)})
