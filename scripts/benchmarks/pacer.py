"""A relay that lets a shard run only so many commands a second, one after another, whichever connection they use.

It is run as a program of its own: pacer.py PORT SHARD_PORT COMMANDS_PER_SECOND
"""

import asyncio
import re
import sys
from typing import cast

HOST = "127.0.0.1"
# Framing in Python would make the relay the bottleneck. A header that is cut in two, or a value that holds one, is
# miscounted; the benchmark's figures come from the shards' own counts.
COMMAND = re.compile(rb"\*\d+\r\n\$")


class Pace:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._free_at = 0.0

    def turn(self, commands: int, now: float) -> float:
        """When these commands, queued behind all earlier ones, will have been served. Each time is later than the
        last, which keeps the timers in order."""
        self._free_at = max(self._free_at, now) + commands / self._rate + 1e-7
        return self._free_at


class End(asyncio.Protocol):
    """One of a relayed connection's two sockets. With a pace, what it receives waits for its turn."""

    transport: asyncio.Transport
    other: "End"

    def __init__(self, pace: Pace | None = None) -> None:
        self._pace = pace

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._pace:
            loop = asyncio.get_running_loop()
            loop.call_at(self._pace.turn(len(COMMAND.findall(data)), loop.time()), self._pass_on, data)
        else:
            self._pass_on(data)

    def connection_lost(self, _: Exception | None) -> None:
        self.other.transport.close()

    def _pass_on(self, data: bytes) -> None:
        if not self.other.transport.is_closing():
            self.other.transport.write(data)


class ClientEnd(End):
    def __init__(self, pace: Pace, shard_port: int) -> None:
        super().__init__(pace)
        self._shard_port = shard_port
        self.other = End()
        self.other.other = self

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.transport.pause_reading()
        self._connecting = asyncio.create_task(self._connect())

    async def _connect(self) -> None:
        await asyncio.get_running_loop().create_connection(lambda: self.other, HOST, self._shard_port)
        self.transport.resume_reading()


async def serve(port: int, shard_port: int, rate: int) -> None:
    pace = Pace(rate)
    server = await asyncio.get_running_loop().create_server(lambda: ClientEnd(pace, shard_port), HOST, port)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve(*map(int, sys.argv[1:])))
