"""What a forwarded request costs, beside the peers."""

from collections.abc import Iterator
from itertools import groupby

from ..comparison import COLUMNS, cheapest_variant, chosen_routers, compare, loaded_shards
from ..load import Data, Load
from ..options import Options
from ..report import Table
from ..routers import WITH_MEMORY, Treering

WORKLOADS = {
    "get-alone": ("GET, one client, no pipeline", Load(clients=1)),
    "get-1": ("GET, 50 clients, no pipeline", Load()),
    "get-16": ("GET, 50 clients, depth 16", Load(depth=16)),
    "set-16": ("SET, 50 clients, depth 16", Load(depth=16, writes=1)),
    "get-64": ("GET, 50 clients, depth 64", Load(depth=64)),
    "mget-100": ("MGET of 100 keys, 50 clients, no pipeline", Load(mget=100)),
    "get-memory": ("GET at Zipf 1.2, 50 clients, no pipeline", Load(zipf=1.2)),
    "get-large": ("GET, 50 clients, depth 4", Load(Data(keys=2000, value_size=16384), depth=4)),
}


def run(options: Options) -> Iterator[Table]:
    routers = chosen_routers(options)
    for data, names in groupby(filter(options.wants, WORKLOADS), key=lambda name: WORKLOADS[name][1].data):
        with loaded_shards(routers, data) as shards:
            for name in names:
                title, load = WORKLOADS[name]
                tuned = [cheapest_variant(each, shards, load) for each in routers] if options.tune_peers else routers
                if name == "get-memory":
                    tuned = [WITH_MEMORY if each == Treering() else each for each in tuned]
                rows = compare(tuned, shards, load, options.rounds, options.seconds)
                yield Table(name, f"{title}, {data.value_size:,}-byte values", COLUMNS, rows)
