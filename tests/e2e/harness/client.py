import socket
import struct

from .address import connect
from .resp import decode, encode
from .wait import PATIENCE


class Closed(ConnectionError):
    """The other end closed the connection before a whole reply came."""


class Client:
    """One connection that sends nothing of its own accord, never retries, and returns errors as values."""

    def __init__(self, address, protocol=2, timeout=PATIENCE):
        self.socket = connect(address)
        self.socket.settimeout(timeout)
        self._input = self.socket.makefile("rb")
        self._frame = []
        if protocol != 2:
            assert self("HELLO", protocol)[b"proto"] == protocol

    def __call__(self, *args):
        self.send(*args)
        return self.read()

    def raw(self, *args):
        """Runs a command and returns its reply as it came."""
        self.send(*args)
        return self.read_raw()

    def pipeline(self, commands, raw=False):
        """Sends every command before it reads any reply."""
        frames = [encode(*command) for command in commands]
        self.write(b"".join(frames))
        return [self.read_raw() if raw else self.read() for _ in frames]

    def send(self, *args):
        self.write(encode(*args))

    def write(self, data):
        self.socket.sendall(data)

    def read(self):
        self._frame = []
        return decode(self)

    def read_raw(self):
        self.read()
        return b"".join(self._frame)

    def read_to_end(self):
        """All that arrives until the other end closes."""
        chunks = []
        try:
            while chunk := self._input.read1(1 << 20):
                chunks.append(chunk)
        except ConnectionResetError:
            pass
        return b"".join(chunks)

    def line(self):
        line = self._input.readline()
        return self._received(line, line.endswith(b"\n"))

    def exactly(self, size):
        data = self._input.read(size)
        return self._received(data, len(data) == size)

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)

    def reset(self):
        """Leaves with a TCP reset, as a client that crashes can."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def close(self):
        self._input.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _received(self, data, whole):
        if not whole:
            raise Closed(f"closed after {data[:200]!r}")
        self._frame.append(data)
        return data
