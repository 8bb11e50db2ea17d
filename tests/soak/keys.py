"""Clients that are the only ones to use their keys.

A key whose write has an unknown fate has two possible values. It is only read from then on, until a read settles it
at a time when the write can no longer arrive.
"""
import hashlib

from harness.traffic import NO_REPLY, Owner, apply, read_of

from .actor import Actor


class Plain(Actor):
    """The harness's pipelines on counters and lists, in several databases."""

    def __init__(self, site, seed):
        super().__init__(site, seed)
        self._owner = Owner(None, 0, seed, faults=True)

    def step(self):
        self._exchange(self._owner.draw())

    def check_all(self):
        self._exchange([(db, read_of(name)) for db, name in self._owner.keys])

    def _exchange(self, steps):
        calm = self.faults.is_calm()
        for db in sorted({db for db, _ in steps}):
            if not self.ask(("SELECT", db)):
                continue
            commands = [command for where, command in steps if where == db]
            replies = [NO_REPLY] * len(commands)
            try:
                replies = self.client.pipeline(commands)
            finally:
                for command, reply in zip(commands, replies):
                    self._judge(db, command, reply, calm)

    def _judge(self, db, command, reply, calm):
        answered = reply is not NO_REPLY and self.is_answer(command, reply)
        key = (db, command[1])
        possible = self._owner.possible[key]
        self._owner.judge(db, command, reply)
        if answered and calm and len(possible) > 1:
            self._owner.possible[key] = {value for value in possible if apply(command, value)[0] == reply}


class Registers(Actor):
    """`possible` has the values that each key may have."""

    def certain(self):
        return [key for key, values in self.possible.items() if len(values) == 1]

    def value(self, key):
        return next(iter(self.possible[key]))

    def write(self, values, *commands):
        """Returns the replies, or None if the write's fate is unknown."""
        for key, value in values.items():
            self.possible[key].add(value)
        if replies := self.ask(*commands):
            self.possible |= {key: {value} for key, value in values.items()}
        return replies

    def saw(self, key, value, calm):
        assert value in self.possible[key], f"{key} is {value!r:.100}, not one of {self.possible[key]!r:.300}"
        if calm:
            self.possible[key] = {value}


class Split(Registers):
    """Commands on keys of several shards, with values of up to 40 kB."""

    def __init__(self, site, seed):
        super().__init__(site, seed)
        self.possible = {f"split:{number}": {None} for number in range(200)}

    def step(self):
        certain = self.certain()
        keys = self.random.sample(certain, min(len(certain), self.random.choice((2, 5, 20))))
        present = sum(self.value(key) is not None for key in keys)
        match self.random.choice(("MSET", "MSET", "DEL", "UNLINK", "EXISTS", "MGET", "MGET")) if keys else "MGET":
            case "MGET":
                return self._read(self.random.choices(list(self.possible), k=30))
            case "MSET":
                values = {key: self.random.randbytes(self.random.choice((8, 100, 1000) * 9 + (40_000,)))
                          for key in keys}
                replies, due = self.write(values, ("MSET", *(word for pair in values.items() for word in pair))), "OK"
            case "EXISTS":
                replies, due = self.ask(("EXISTS", *keys)), present
            case verb:
                replies, due = self.write(dict.fromkeys(keys), (verb, *keys)), present
        assert replies in (None, [due]), f"{keys} gave {replies}, not {due}"

    def check_all(self):
        self._read(list(self.possible))

    def _read(self, keys):
        calm = self.faults.is_calm()
        for values in self.ask(("MGET", *keys)) or ():
            for key, value in zip(keys, values, strict=True):
                self.saw(key, value, calm)


class Transfers(Registers):
    """Transactions and scripts that add to one key of a hash tag what they take from the other."""

    # The second key is not declared, so it must have moved with the first.
    SCRIPT = "return {redis.call('INCRBY', KEYS[1], ARGV[1]), redis.call('DECRBY', KEYS[1] .. ':other', ARGV[1])}"
    SHA = hashlib.sha1(SCRIPT.encode()).hexdigest()

    def __init__(self, site, seed):
        super().__init__(site, seed)
        self.possible = {f"{{account:{number}}}": {0} for number in range(50)}
        self._loaded = False

    def on_connect(self):
        self._loaded = False

    def step(self):
        key = self.random.choice(list(self.possible))
        kind = self.random.choice(("read", "MULTI", "WATCH", "EVAL", "EVALSHA"))
        if kind == "read" or key not in self.certain():
            return self._read(key)
        if not self._loaded and (replies := self.ask(("SCRIPT", "LOAD", self.SCRIPT))):
            assert replies == [self.SHA.encode()], f"SCRIPT LOAD gave {replies}"
            self._loaded = True
        before, amount = self.value(key), self.random.randrange(1, 1000)
        block = [("MULTI",), ("INCRBY", key, amount), ("DECRBY", f"{key}:other", amount), ("EXEC",)]
        script = ("EVALSHA", self.SHA) if kind == "EVALSHA" and self._loaded else ("EVAL", self.SCRIPT)
        commands = {"MULTI": block, "WATCH": [("WATCH", key), *block]}.get(kind, [(*script, 1, key, amount)])
        replies = self.write({key: before + amount}, *commands)
        assert not replies or replies[-3:-1] in ([], ["QUEUED"] * 2), f"{commands} gave {replies}"
        if replies and kind == "WATCH" and replies[-1] is None:
            assert self.faults.between(self.began) or self.site.changes.between(self.began), f"WATCH {key} failed"
            self.possible[key] = {before}
        elif replies:
            assert replies[-1] == [before + amount, -before - amount], f"{commands} gave {replies} after {before}"

    def check_all(self):
        for key in self.possible:
            self._read(key)

    def _read(self, key):
        calm = self.faults.is_calm()
        if replies := self.ask(("MULTI",), ("GET", key), ("GET", f"{key}:other"), ("EXEC",)):
            assert replies[1:3] == ["QUEUED"] * 2, f"a transaction on {key} gave {replies}"
            one, other = (int(value or 0) for value in replies[-1])
            assert one == -other, f"half of a transfer: {key} has {one} and {other}"
            self.saw(key, one, calm)
