"""Replays a list of keys as GETs. A round is one pass over the list."""

from collections.abc import Iterator

from ..comparison import COLUMNS, chosen_routers, compare, loaded_shards
from ..load import Data, Load
from ..options import Options
from ..report import Table

WORKLOADS = {"trace-1": 1, "trace-16": 16}


def run(options: Options) -> Iterator[Table]:
    assert options.trace
    # The peers keep their default buffers: twemproxy refuses a key that is longer than one.
    routers = chosen_routers(options)
    data = Data(keys=None, trace=options.trace)
    with loaded_shards(routers, data) as shards:
        for name in filter(options.wants, WORKLOADS):
            load = Load(data, depth=WORKLOADS[name])
            rows = compare(routers, shards, load, options.rounds, seconds=None)
            title = f"{options.trace.name}, {load.clients} clients, depth {load.depth}, every reply right"
            yield Table(name, title, [*COLUMNS, "requests"], rows)
