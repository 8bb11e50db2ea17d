"""The keys of one seed, and random operations on them.

The promise covers writes whose keys are on several shards, so each write has two keys that no ring puts together.
"""
import itertools
from typing import NamedTuple

from . import model

SIZES = {"account": 5, "list": 3, "name": 4}
# Balances have ten digits or so and amounts are random, so a reply all but fixes its operation's place in the order.
OPENING_BALANCE = 5_000_000_000
LARGEST_AMOUNT = 1_000_000_000
SIDES = ("LEFT", "RIGHT")


class Request(NamedTuple):
    kind: str
    commands: list
    in_multi: bool = False
    watch: tuple = ()  # the keys to watch and read first; `commands` is then a function of their values


class Family:
    """Keys of one use. `owners` gives a key's shard in each ring."""

    def __init__(self, prefix, size, owners):
        def apart(one, other):
            return all(left != right for left, right in zip(owners(one), owners(other)))

        for start in itertools.count():
            self.keys = [f"{prefix}{n}" for n in range(start, start + size)]
            self.pairs = [pair for pair in itertools.permutations(self.keys, 2) if apart(*pair)]
            if {source for source, _ in self.pairs} == set(self.keys):
                return

    def chain(self, dice):
        """Three keys, of which the first and the last may be the same."""
        first, second = dice.choice(self.pairs)
        return first, second, dice.choice([target for source, target in self.pairs if source == second])

    def some(self, dice):
        return dice.sample(self.keys, dice.randint(2, len(self.keys)))


class Workload:
    WRITES = ("transfer by WATCH", "transfer by MULTI", "transfer by script", "list move", "list moves by MULTI",
              "rename", "MSETNX")
    READS = ("read by MGET", "read by MULTI", "read of one key")

    def __init__(self, prefix, owners):
        self.accounts, self.lists, self.names = (Family(f"{prefix}:{use}", size, owners) for use, size in SIZES.items())
        self.initial = {key: b"%d" % (OPENING_BALANCE + n) for n, key in enumerate(self.accounts.keys)}
        self.initial |= {key: (b"item%da" % n, b"item%db" % n) for n, key in enumerate(self.lists.keys)}
        self.initial |= {key: b"token%d" % n if n % 2 else None for n, key in enumerate(self.names.keys)}

    def setup(self):
        return [("RPUSH", key, *value) if isinstance(value, tuple) else ("SET", key, value)
                for key, value in self.initial.items() if value]

    def read_of(self, key):
        return ("LRANGE", key, 0, -1) if key in self.lists.keys else ("GET", key)

    def read_of_everything(self):
        return [Request("read by MULTI", [self.read_of(key) for key in family.keys], in_multi=True)
                for family in (self.accounts, self.lists, self.names)]

    def read(self, dice):
        [kind] = dice.choices(self.READS, (3, 1, 4))
        if kind == "read by MGET":
            return Request(kind, [("MGET", *dice.choice([self.accounts, self.accounts, self.names]).some(dice))])
        family = dice.choice([self.accounts, self.accounts, self.lists, self.names])
        if kind == "read by MULTI":
            return Request(kind, [self.read_of(key) for key in family.some(dice)], in_multi=True)
        return Request(kind, [self.read_of(dice.choice(family.keys))])

    def write(self, dice):
        [kind] = dice.choices(self.WRITES, (4, 4, 3, 3, 1, 3, 1))
        if kind.startswith("transfer"):
            return self.transfer(kind, dice)
        first, second, third = (self.lists if kind.startswith("list") else self.names).chain(dice)
        match kind:
            case "list move":
                return Request(kind, [dice.choice([("LMOVE", first, second, *dice.choices(SIDES, k=2))] * 3
                                                  + [("RPOPLPUSH", first, second)])])
            case "list moves by MULTI":
                return Request(kind, [("LMOVE", *pair, *dice.choices(SIDES, k=2))
                                      for pair in ((first, second), (second, third))], in_multi=True)
            case "rename":
                return Request(kind, [(dice.choice(["RENAME", "RENAMENX"]), first, second)])
        return Request(kind, [("MSETNX", first, b"token%d" % dice.getrandbits(32),
                               second, b"token%d" % dice.getrandbits(32))])

    def transfer(self, kind, dice):
        source, target, third = self.accounts.chain(dice)
        amount = dice.randrange(1, LARGEST_AMOUNT)
        if kind == "transfer by script":
            return Request(kind, [("EVAL", model.TRANSFER, 2, source, target, amount * dice.choice([1, 1, 5]))])
        if kind == "transfer by MULTI":
            fee = dice.choice([0, amount // 7])
            shares = [(source, -amount), (target, amount - fee), (third, fee)]
            return Request(kind, [("INCRBY", key, share) for key, share in shares if share], in_multi=True)

        def commands(values):
            return [("SET", key, b"%d" % (int(values[key]) + share))
                    for key, share in ((source, -amount), (target, amount))]
        # A key that is watched but not written shows a check of the watches that comes before the locks.
        also = [dice.choice(self.accounts.keys)] if dice.random() < 0.4 else []
        return Request(kind, commands, in_multi=True, watch=tuple(dict.fromkeys([source, target, *also])))
