"""A TCP relay, for the faults of a network: bytes that are late, and that outlive the connection that sent them."""
import contextlib
import socket
import threading
import time

from .address import address_of, connect
from .client import Client
from .wait import wait_until


class Flow:
    """One direction of one connection. While it is held, its bytes and its end wait in the relay."""

    def __init__(self, relay, source, sink, held):
        self.seen = bytearray()
        self.source_closed = False
        self._relay, self._source, self._sink = relay, source, sink
        self._held = held
        self._sent = 0
        self._changed = threading.Condition()
        for work in (self._receive, self._deliver):
            threading.Thread(target=work, daemon=True).start()

    @property
    def waiting(self):
        """The bytes that have not been passed on."""
        return bytes(self.seen[self._sent:])

    def hold(self):
        self._held = True

    def forge(self, data):
        """Adds bytes that the source never sent."""
        self._sink.sendall(data)

    def release(self):
        with self._changed:
            self._held = False
            self._changed.notify()

    def _receive(self):
        with contextlib.suppress(OSError):
            while data := self._source.recv(1 << 16):
                with self._changed:
                    self.seen += data
                    self._changed.notify()
        with self._changed:
            self.source_closed = True
            self._changed.notify()

    def _deliver(self):
        with contextlib.suppress(OSError):
            while data := self._next_piece():
                time.sleep(self._relay.delay)
                self._sink.sendall(data)
            self._sink.shutdown(socket.SHUT_WR)

    def _next_piece(self):
        with self._changed:
            self._changed.wait_for(lambda: not self._held and (self._sent < len(self.seen) or self.source_closed))
            data = self.seen[self._sent:self._sent + self._relay.piece_size]
            if self._relay.trap and self._relay.trap in data:
                data = data[:data.index(self._relay.trap)]
                self._relay.trap, self._held = None, True
            self._sent += len(data)
            return data


class Link:
    """One relayed connection: `requests` flow to the target and `replies` flow back."""

    def __init__(self, relay, near, far):
        self._sockets = (near, far)
        self.requests = Flow(relay, near, far, relay.holding["requests"])
        self.replies = Flow(relay, far, near, relay.holding["replies"])

    def hang_up(self):
        """Ends the connection for the side that opened it. The target does not notice while requests are held."""
        self._sockets[0].shutdown(socket.SHUT_RDWR)

    def cut(self):
        """Ends the connection on both sides, and loses what is held."""
        for sock in self._sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        self.requests.release()
        self.replies.release()

    def close(self):
        self.cut()
        for sock in self._sockets:
            sock.close()


class Relay:
    """Passes connections on to `target`, at most `piece_size` bytes at a time and each piece `delay` seconds late."""

    def __init__(self, target):
        self.target = target
        self.delay = 0
        self.piece_size = 1 << 20
        self.trap = None  # the first flow to carry these bytes, in the middle of a piece, is held just before them
        self.links = []
        self.accepted = []  # when each connection came, by time.monotonic()
        self.holding = {"requests": False, "replies": False}
        self._lock = threading.Lock()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = address_of(self._listener)
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def client(self, **options):
        return Client(self.address, **options)

    def hold(self, direction="requests", new_links=True):
        """Holds one direction of the present connections, and of later ones unless `new_links` is false."""
        with self._lock:
            self.holding[direction] = new_links
            for link in self.links:
                getattr(link, direction).hold()

    def release(self):
        with self._lock:
            self.holding = dict.fromkeys(self.holding, False)
            for link in self.links:
                link.requests.release()
                link.replies.release()

    def link_that_carried(self, data):
        return wait_until(lambda: next((link for link in self.links if data in link.requests.seen), None),
                          f"{data!r} reaches the relay")

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        for link in self.links:
            link.close()

    def _accept(self):
        while True:
            try:
                near, _ = self._listener.accept()
            except OSError:
                return
            self.accepted.append(time.monotonic())
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            try:
                far = connect(self.target)
            except OSError:
                near.close()
                continue
            with self._lock:
                self.links.append(Link(self, near, far))
