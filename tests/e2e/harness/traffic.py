"""Clients that know every right answer, since each is the only one to use its keys."""
import random
import threading
from concurrent.futures import ThreadPoolExecutor

from .changing import scattered
from .client import Client
from .resp import Error
from .wait import wait_until

DATABASES = (0, 1, 5)
NOT_RUN = ("TRYAGAIN", "ERR the command's keys are being moved")
NO_REPLY = Error("the connection was lost")


def read_of(key):
    return ("LRANGE", key, 0, -1) if "list" in key else ("GET", key)


def apply(command, value):
    """The reply that Redis documents, and the value afterwards: None, a number, or a tuple for a list."""
    items = value or ()
    match command[0]:
        case "GET":
            return None if value is None else b"%d" % value, value
        case "LRANGE":
            return list(items), value
        case "DEL":
            return int(value is not None), None
        case "INCRBY":
            return (value or 0) + command[2], (value or 0) + command[2]
        case "RPUSH":
            return len(items) + 1, (*items, b"%d" % command[2])
        case "LPOP":
            return items[0] if items else None, items[1:] or None


class Owner:
    """One client. A key whose write has an unknown fate has two possible values, and is only read from then on."""

    def __init__(self, router, number, seed, faults):
        self.router, self.faults = router, faults
        self.random = random.Random(f"{seed} {number}")
        names = [scattered(f"{number}:{kind}:{n}") for n in range(40) for kind in ("count", "list")]
        names += ["{%s}:list:%d" % (scattered(f"{number}:{n // 2}"), n) for n in range(20)]
        self.keys = [(db, name) for db in DATABASES for name in names]
        self.possible = {key: {None} for key in self.keys}
        self.hot = self.random.sample(self.keys, 4)
        self.rounds = self.errors = 0

    def run(self, stop):
        while not stop.is_set():
            try:
                with Client(self.router.address) as client:
                    while not stop.is_set():
                        self.exchange(client, self.draw())
                        self.rounds += 1
                        if getattr(self.router, "hops", False) and self.rounds % 3 == 0:
                            break
            except ConnectionError:
                if not self.faults:
                    raise
                stop.wait(0.01)

    def draw(self):
        """One pipeline. Under faults it writes a key at most once, which keeps the possible values to two."""
        count = self.random.choice((1, 4, 16))
        if self.random.random() < 0.2:
            db, name = key = self.random.choice(self.hot)
            return [(db, read_of(name))] * 48 + [(db, self.command(key))]
        keys = self.random.sample(self.keys, count)
        if not self.faults:
            keys += self.random.choices(keys, k=count)
        return [(key[0], self.command(key)) for key in sorted(keys, key=lambda key: key[0])]

    def command(self, key):
        name, number = key[1], self.random.randrange(1, 1000)
        if len(self.possible[key]) > 1:
            return read_of(name)
        writes = [("RPUSH", name, number)] * 2 + [("LPOP", name)] if "list" in name else [("INCRBY", name, number)] * 3
        return self.random.choice([*writes, read_of(name), ("DEL", name)])

    def exchange(self, client, steps):
        for db in sorted({db for db, _ in steps}):
            commands = [command for where, command in steps if where == db]
            if (reply := client("SELECT", db)) != "OK":
                assert self.faults, reply
                continue
            try:
                replies = client.pipeline(commands)
            except ConnectionError:
                for command in commands:
                    self.judge(db, command, NO_REPLY)
                raise
            for command, reply in zip(commands, replies):
                self.judge(db, command, reply)

    def judge(self, db, command, reply):
        key = (db, command[1])
        outcomes = [apply(command, value) for value in self.possible[key]]
        if isinstance(reply, Error):
            assert self.faults, f"{command} in database {db}: {reply}"
            self.errors += 1
            if not reply.startswith(NOT_RUN):
                self.possible[key] |= {after for _, after in outcomes}
            return
        assert reply in [expected for expected, _ in outcomes], f"{command} in database {db}: {reply}, not {outcomes}"
        if len(outcomes) == 1:
            self.possible[key] = {outcomes[0][1]}

    def check_every_key(self):
        def read_all():
            before = self.errors
            with Client(self.router.address) as client:
                self.exchange(client, [(db, read_of(name)) for db, name in self.keys])
            return self.errors == before
        wait_until(read_all, "every key can be read")


class Traffic:
    """Runs clients for the length of a `with` block, and then checks all their keys. `faults` allows errors."""

    def __init__(self, router, seed, faults=False, clients=3):
        self.owners = [Owner(router, number, seed, faults) for number in range(clients)]
        self._stop = threading.Event()
        self._threads = ThreadPoolExecutor(clients)

    @property
    def errors(self):
        return sum(owner.errors for owner in self.owners)

    def go_on(self, rounds=20):
        """Returns when each client has done that many more pipelines."""
        goals = [owner.rounds + rounds for owner in self.owners]

        def reached():
            for run in self._runs:
                if run.done():
                    run.result()
            return all(owner.rounds >= goal for owner, goal in zip(self.owners, goals))
        wait_until(reached, "the clients get on")

    def __enter__(self):
        self._runs = [self._threads.submit(owner.run, self._stop) for owner in self.owners]
        try:
            self.go_on(60)
        except BaseException:
            self._stop.set()
            raise
        return self

    def __exit__(self, failure, *_):
        self._stop.set()
        self._threads.shutdown()
        for run in self._runs:
            run.result()
        if failure is None:
            for owner in self.owners:
                owner.check_every_key()
