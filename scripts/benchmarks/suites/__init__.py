"""Each suite is a module that names its workloads and yields a table for each one that the options ask for."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from ..options import Options
from ..report import Table
from . import atomic, fleet, forwarding, growth, hot, move, replay, ring, scale, threads


class Suite(NamedTuple):
    run: Callable[[Options], Iterator[Table]]
    workloads: Collection[str]


SUITES = {
    "forwarding": Suite(forwarding.run, forwarding.WORKLOADS),
    "atomic": Suite(atomic.run, atomic.WORKLOADS),
    "fleet": Suite(fleet.run, fleet.WORKLOADS),
    "growth": Suite(growth.run, growth.WORKLOADS),
    "hot": Suite(hot.run, hot.WORKLOADS),
    "move": Suite(move.run, move.WORKLOADS),
    "ring": Suite(ring.run, ring.WORKLOADS),
    "scale": Suite(scale.run, scale.WORKLOADS),
    "threads": Suite(threads.run, threads.WORKLOADS),
    "trace": Suite(replay.run, replay.WORKLOADS),
}
