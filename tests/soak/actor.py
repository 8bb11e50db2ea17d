"""What all the clients share: their pace, their connection, and the rule for errors."""
import random
import re
import time

from harness import Client, Error

from .site import HOT_LEASE

# What docs/failures.md, docs/troubleshooting.md and docs/guarantees.md let a fault cause.
FAULT_ERROR = re.compile(r"(EXECABORT .*)?(ERR shard s\d |LOADING |TRYAGAIN |ERR the command's keys are being moved)")
FIXED_REPLIES = {"SELECT": "OK", "MULTI": "OK", "WATCH": "OK", "MSET": "OK"}
# The mean time for which a client keeps a connection.
STAY = 15


class Actor:
    """A client with a thread of its own. `step` does a little work, and asserts that each reply is right."""

    pause = 0.02

    def __init__(self, site, seed):
        self.site, self.faults = site, site.faults
        self.random = random.Random(f"{seed} {type(self).__name__}")
        self.replies = self.errors = 0
        self.router = self.client = None
        # When the connection was last known to work, and when the step began.
        self._alive_at = self.began = time.monotonic()

    def step(self):
        raise NotImplementedError

    def check_all(self):
        """Reads back all that this client has written. There is no fault any more."""

    def on_connect(self):
        pass

    def run(self, stop):
        leave_at = 0
        while not stop.wait(self.random.uniform(0, 2 * self.pause)):
            if self.client and time.monotonic() > leave_at:
                self.disconnect()
            try:
                if not self.client:
                    self.connect()
                    leave_at = time.monotonic() + self.random.uniform(0, 2 * STAY)
                self.began = time.monotonic()
                self.step()
                self._alive_at = self.began
            except ConnectionError as error:
                self.excuse_loss(error, self._alive_at)
                self.disconnect()

    def connect(self):
        router = self.random.choice(self.site.routers)
        if self.router not in (None, router):
            # Another router's copies may lag behind this client's writes, but by no more than this.
            time.sleep(HOT_LEASE)
        self._alive_at = self.began = time.monotonic()
        self.router, self.client = router, Client(router.address)
        self.on_connect()

    def disconnect(self):
        if self.client:
            self.client.close()
        self.client = None

    def leave(self):
        """Closes every connection that this client has."""
        self.disconnect()

    def ask(self, *commands):
        """The replies to a pipeline, or None if a fault spoiled any of them."""
        if not self.client:
            self.connect()
        replies = self.client.pipeline(commands)
        return replies if all([self.is_answer(*pair) for pair in zip(commands, replies)]) else None

    def is_answer(self, command, reply, since=None):
        """False for an error that a fault explains. Fails on any other."""
        if not isinstance(reply, Error):
            assert reply == FIXED_REPLIES.get(command[0], reply), f"{command!r:.200} got {reply!r:.200}"
            self.replies += 1
            return True
        assert self.faults.between(since or self.began), f"{command!r:.200} got {reply}, with no fault to explain it"
        assert FAULT_ERROR.match(reply.text), f"{command!r:.200} got {reply}, which no fault should cause"
        self.errors += 1
        return False

    def excuse_loss(self, error, since):
        assert "kill" in self.faults.between(since), f"a connection failed, though no router was killed: {error!r}"
        self.errors += 1
