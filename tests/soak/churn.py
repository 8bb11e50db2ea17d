"""Short connections, on any router, that end in every state that a connection can have."""
import time

from harness import Client, encode

from .actor import Actor
from .hot import Counter


class Churn(Actor):
    def __init__(self, site, seed):
        super().__init__(site, seed)
        self._counters = [Counter(f"visits:{number}") for number in range(20)]

    def connect(self):
        """With no wait for another router's copies, since it only writes."""
        self.client = Client(self.random.choice(self.site.routers).address, protocol=self.random.choice((2, 3)))

    def step(self):
        self.random.choice(self._counters).raise_by(self)
        # A name that never comes again shows what the router keeps for each.
        name = f"gone:{self.random.getrandbits(64)}"
        self.client.write(self.random.choice([
            b"",
            encode("QUIT"),
            encode("SET", name, "x" * 20_000)[:-100],
            encode("GET", name) * 50,
            encode("BLPOP", name, 0),
            encode("XREAD", "BLOCK", 0, "STREAMS", name, f"{name}:other", "$", "$"),
            encode("SUBSCRIBE", name) + encode("PSUBSCRIBE", f"{name}*"),
            encode("WATCH", name) + encode("MULTI") + encode("SET", name, 1),
        ]))
        time.sleep(self.random.choice((0, 0.005)))
        self.random.choice((self.client.close, self.client.reset))()
        self.client = None

    def check_all(self):
        for counter in self._counters:
            counter.raise_by(self)
        assert self.ask(("KEYS", "gone:*")) == [[]], "a write ran that no client completed"
