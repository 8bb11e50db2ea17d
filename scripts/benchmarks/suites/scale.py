"""What a crowd of waiting clients costs the others."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from ..comparison import SHARDS, WARM_UP_SECONDS, summary
from ..connection import Connection
from ..load import Data, Load, Sample, measure, preload
from ..options import Options
from ..report import Table
from ..routers import Treering
from ..servers import Server, running_shards, wait_until

WORKLOADS = ("crowd",)
BLOCKED = 1000
SUBSCRIBERS = 5000


@contextmanager
def waiting_clients(router: Server, shards: Sequence[Server]) -> Iterator[None]:
    """Each client is served at the end, which shows that it waited throughout."""
    with ExitStack() as stack:
        subscribers = {f"channel:{n}": stack.enter_context(Connection(router.port)) for n in range(SUBSCRIBERS)}
        for channel, client in subscribers.items():
            client.send("SUBSCRIBE", channel)
            client.expect(["subscribe", channel, 1])
        blocked = {f"queue:{n}": stack.enter_context(Connection(router.port)) for n in range(BLOCKED)}
        for queue, client in blocked.items():
            client.send("BLPOP", queue, "0")
        wait_until(lambda: sum(int(shard.info("blocked_clients")) for shard in shards) == BLOCKED, "clients to block")

        yield

        with Connection(router.port) as producer:
            for queue, client in blocked.items():
                producer.call("RPUSH", queue, "job")
                client.expect([queue, "job"])
            for channel, client in subscribers.items():
                producer.call("PUBLISH", channel, "news")
                client.expect(["message", channel, "news"])


def crowd(router: Server, shards: Sequence[Server], options: Options) -> Table:
    def after_warm_up(seed: int) -> Sample:
        measure(router, Load(), WARM_UP_SECONDS)
        return measure(router, Load(), options.seconds, seed)

    alone, crowded = [], []
    for number in range(options.rounds):
        alone.append(after_warm_up(number))
        with waiting_clients(router, shards):
            crowded.append(after_warm_up(number))
    # Peak memory never falls, so only the first round shows it without the crowd.
    rows = [summary(alone) | {"beside": "no one", "peak_mb": alone[0].peak_mb},
            summary(crowded) | {"beside": f"{BLOCKED:,} blocked, {SUBSCRIBERS:,} subscribed"}]
    columns = ["beside", "cpu_us_per_request", "requests_per_second", "p99_us", "peak_mb"]
    return Table("crowd", "GET, 50 clients, no pipeline", columns, rows)


def run(options: Options) -> Iterator[Table]:
    with running_shards(SHARDS) as shards, Treering().running([shard.port for shard in shards]) as router:
        preload(router, Data())
        yield crowd(router, shards, options)
