"""A relay for thousands of connections, with a real network's segment size, so that large writes are cut short."""
import asyncio
import contextlib
import socket
import threading

from .address import address_of, host_and_port


class NarrowRelay:
    def __init__(self, target):
        self._target = host_and_port(target)
        self._transports = []
        listener = socket.socket()
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
        listener.bind(("127.0.0.1", 0))
        self.address = address_of(listener)
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, sock=listener, backlog=4096))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def cut(self):
        """Ends every present connection, on both sides."""
        async def abort():
            while self._transports:
                self._transports.pop().abort()
        asyncio.run_coroutine_threadsafe(abort(), self._loop).result()

    def close(self):
        async def finish():
            self._server.close()
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)
        self.cut()
        asyncio.run_coroutine_threadsafe(finish(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _serve(self, near_reader, near_writer):
        self._transports.append(near_writer.transport)
        far_reader, far_writer = await asyncio.open_connection(*self._target)
        self._transports.append(far_writer.transport)
        await asyncio.gather(self._pass_on(near_reader, far_writer), self._pass_on(far_reader, near_writer))

    @staticmethod
    async def _pass_on(reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
        writer.close()
