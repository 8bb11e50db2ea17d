"""Hot keys stay linearizable under concurrent clients, while their copies and the shards that hold them fail."""
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import encode, hot, wait_until
from harness.history import Operation, violations

SEED = int(os.environ.get("TEST_SEED", 1))
CLIENTS = 4


class Load:
    def __init__(self, cluster, keys):
        self.cluster = cluster
        self.keys = keys
        self.stop = threading.Event()
        self.histories = [[] for _ in range(CLIENTS)]
        self.gets = [0] * CLIENTS

    def operations(self):
        return [each for history in self.histories for each in history]

    def command(self, dice, write_chance, mget_chance):
        if dice.random() < write_chance:
            return "INCR", dice.choice(self.keys)
        if dice.random() < mget_chance:
            return "MGET", *dice.sample(self.keys, 2)
        return "GET", dice.choice(self.keys)

    def run(self, number):
        dice = random.Random(SEED * CLIENTS + number)
        client = self.cluster.client(protocol=2 + number % 2)
        while not self.stop.is_set():
            # Writes come in bursts, since a key that is written all the time gets no copies.
            write_chance = 0.05 if dice.random() < 0.1 else 0
            # Whether memory serves a GET behind an MGET depends on timing. In a pipeline with no MGET, the GETs of one
            # key share a reply however slow the machine is.
            mget_chance = dice.choice([0, 0.2, 0.4])
            commands = [self.command(dice, write_chance, mget_chance) for _ in range(dice.choice([1, 8, 40, 100]))]
            began = time.monotonic()
            client.write(b"".join(encode(*command) for command in commands))
            for name, *keys in commands:
                reply = client.read()
                ended = time.monotonic()
                self.gets[number] += name == "GET"
                values = reply if isinstance(reply, list) else [reply]
                assert all(isinstance(value, (bytes, int)) for value in values), (name, keys, reply)
                self.histories[number] += [Operation(number, key, name == "INCR", int(value), began, ended)
                                           for key, value in zip(keys, values, strict=True)]


@pytest.mark.threaded
@pytest.mark.parametrize("mode", hot.MEMORY_OR_NOT)
def test_histories_are_linearizable_while_copies_and_their_shards_fail(network, mode):
    cluster = network.cluster(5, threads=2, timeout="30s", hot={"threshold": 2, **hot.MEMORY_OR_NOT[mode]})
    keys = cluster.keys_on("a", 2) + cluster.keys_on("b", 1)
    holders = [cluster.shards[name] for name in "cde"]
    assert cluster.client().pipeline(("SET", key, 0) for key in keys) == ["OK"] * len(keys)
    load = Load(cluster, keys)
    dice = random.Random(SEED)
    shard_gets = 0

    def copy_reads(shard):
        return shard.calls("get") + shard.calls("mget")

    def progress(operations=3000):
        goal = sum(map(len, load.histories)) + operations
        wait_until(lambda: any(each.done() for each in clients) or sum(map(len, load.histories)) >= goal)

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(load.run, number) for number in range(CLIENTS)]
        try:
            for fault in dice.sample(["evict"] * 8 + ["kill", "freeze"] * 2, 12):
                # These shards own none of the keys, so whatever they read is a copy.
                before = {shard: copy_reads(shard) for shard in holders}
                victim = dice.choice(wait_until(lambda: [each for each in holders if copy_reads(each) > before[each]],
                                                "copies serve reads"))
                if fault == "evict":
                    hot.in_reserved_db(victim, "FLUSHDB")
                    progress()
                elif fault == "kill":
                    shard_gets += victim.calls("get")
                    victim.kill()
                    progress()
                    victim.start()
                else:
                    victim.freeze()
                    progress()
                    victim.thaw()
        finally:
            load.stop.set()
            for each in clients:
                each.result()

    history = load.operations()
    assert sum(each.writes for each in history) >= 20
    assert violations(history)[:5] == []
    shard_gets += hot.calls_on(cluster.shards.values())["get"]
    if mode == "memory":
        assert shard_gets < 0.75 * sum(load.gets)


@pytest.mark.parametrize("steps, faults", [
    ([(0, True, 1, 0, 3), (1, False, 0, 1, 2), (1, False, 1, 2.5, 2.6)], 0),
    ([(0, True, 1, 0, 1), (1, False, 0, 2, 3)], 1),  # stale
    ([(0, True, 1, 0, 9), (1, False, 1, 1, 2), (2, False, 0, 3, 4)], 1),  # new, then old
    ([(0, True, 1, 0, 9), (1, False, 1, 1, 2), (1, False, 0, 1, 2)], 1),  # the same within a pipeline
    ([(0, False, 1, 0, 1), (0, True, 1, 0, 1)], 1),  # the client's own later write
    ([(0, True, 1, 0, 1), (1, True, 1, 0, 1)], 1),
])
def test_the_checker_tells_good_histories_from_bad(steps, faults):
    assert len(violations([Operation(client, "key", *rest) for client, *rest in steps])) == faults
