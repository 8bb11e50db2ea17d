"""Relays in front of all shards, which delay some connections, and can hold one at a step of the routers' protocol.

One thread serves them all: the harness's Relay has four for each connection, and keeps every byte.
"""
import contextlib
import hashlib
import re
import select
import socket
import threading
import time
from collections import deque
from typing import NamedTuple

from harness.address import address_of, connect

MULTI, EXEC = b"*1\r\n$5\r\nMULTI\r\n", b"*1\r\n$4\r\nEXEC\r\n"
ARRAY, BULK = re.compile(rb"\*(\d+)\r\n"), re.compile(rb"\$(\d+)\r\n")
# A channel of the routers, and the first word of a message on it.
MESSAGE = rb"\r\n\$\d+\r\n__treering__:[^\r]*\r\n\$\d+\r\n(?:\*\d+\r\n\$\d+\r\n(\w+))?"
# What each step looks like. A block is a MULTI and EXEC that votes, commits or releases. A group tells its sorts apart.
PATTERNS = {"block": re.compile(rb"__treering__:locks.*?(?:\r\nEXEC\r\n|\Z)", re.S),
            "intent": re.compile(rb"(\w+)\r\n\$\d+\r\n__treering__:intent:"),
            "commit record": re.compile(rb"(\w+)\r\n\$\d+\r\n__treering__:commits"),
            "publish": re.compile(rb"\*3\r\n\$7\r\nPUBLISH" + MESSAGE),
            "message": re.compile(rb"[*>]3\r\n\$7\r\nmessage" + MESSAGE)}
COPY_READ = re.compile(rb"\r\n(?:GET|LRANGE)\r\n\$\d+\r\ncopy:")
VALUE = re.compile(rb"\r\n(?:-?\d{6,}|token\d+|item\d+a)\r\n")


class Step(NamedTuple):
    name: str
    held: str  # "request", "EXEC" for the end of the request alone, "reply", or "push"

    def __str__(self):
        return f"{self.name}, {self.held} held"


STEPS = [*(Step("block", held) for held in ("request", "EXEC", "reply")),
         *(Step(name, held) for name in ("intent", "commit record", "publish") for held in ("request", "reply")),
         Step("message", "push")]


def outline(block):
    """The commands by which a block takes part in the protocol, which tell a vote from a commit."""
    names, at = [], 0
    while header := ARRAY.match(block, at):
        words, at = [], header.end()
        while len(words) < int(header[1]) and (size := BULK.match(block, at)):
            at = size.end() + int(size[1]) + 2
            words.append(block[size.end():at - 2])
        if words == [b"EXEC"]:
            break
        if any(b"__treering__:" in word for word in words):
            digests = {b"EVAL": hashlib.sha1(words[1]).hexdigest(), b"EVALSHA": words[1].decode("latin-1")}
            names.append(f"script {digests[words[0]][:7]}" if words[0] in digests else words[0].decode())
    return " ".join(dict.fromkeys(names))


class Flow:
    """One direction of one connection. Empty bytes in the queue stand for its end."""

    def __init__(self, source, sink, is_requests, peer):
        self.source, self.sink, self.is_requests = source, sink, is_requests
        self.peer = peer  # the host and port of the side that opened the connection
        self.opposite = None
        self.queue = deque()
        self.lag = 0
        self.is_held = False
        self.has_ended = False
        self.awaits_copy = False


class Trap:
    """Holds the connection that carries a step for the `count`th time from now, whichever router's it is."""

    def __init__(self, step, count):
        self.step, self.count = step, count
        self.flow = None
        self.outline = ""  # of the step that it sprang on

    def place_in(self, flow, data):
        """How much of the data may pass, if the trap springs on it."""
        if flow.is_requests == (self.step.held == "push"):
            return None
        for found in PATTERNS[self.step.name].finditer(data):
            self.count -= 1
            if self.count == 0:
                start = found.start()
                if self.step.name == "block":
                    start = max(data.rfind(MULTI, 0, start), 0)
                    self.outline = outline(data[start:])
                else:
                    self.outline = (found[1] or b"").decode()
                if self.step.held == "reply":
                    return len(data)
                return max(data.find(EXEC, start), start) if self.step.held == "EXEC" else start
        return None


class Switchboard:
    def __init__(self):
        self.copy_reads = 0  # reads of a hot key's copy that a shard has answered with a value
        self._lock = threading.Lock()
        self._poll = select.epoll()
        self._listeners, self._flows = {}, {}
        self._delayed = set()
        self._trap = None
        self._is_open = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def relay(self, target):
        """Returns an address that leads to the target."""
        listener = socket.create_server(("127.0.0.1", 0))
        self._listeners[listener.fileno()] = listener, target
        self._poll.register(listener, select.EPOLLIN)
        return address_of(listener)

    def set_lags(self, draw):
        """Gives each direction of each present connection the delay that `draw` returns, in seconds."""
        with self._lock:
            for flow in self._flows.values():
                flow.lag = draw()

    def arm(self, trap):
        """None disarms."""
        with self._lock:
            self._trap = trap

    def deliver(self, flow):
        with self._lock:
            flow.is_held = False
            self._pass_on(flow)

    def drop(self, flow):
        """Loses what is held, and with it the connection."""
        with self._lock:
            self._close(flow)

    def close(self):
        self._is_open = False
        self._thread.join()
        for flow in list(self._flows.values()):
            self._close(flow)
        for listener, _ in self._listeners.values():
            listener.close()
        self._poll.close()

    def _run(self):
        while self._is_open:
            events = self._poll.poll(0.001 if self._delayed else 0.05)
            with self._lock:
                for descriptor, _ in events:
                    if descriptor in self._flows:
                        self._receive(self._flows[descriptor])
                    elif descriptor in self._listeners:
                        self._accept(*self._listeners[descriptor])
                for flow in list(self._delayed):
                    self._pass_on(flow)

    def _accept(self, listener, target):
        near, peer = listener.accept()
        near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        far = connect(target)
        requests, replies = Flow(near, far, True, peer), Flow(far, near, False, peer)
        requests.opposite, replies.opposite = replies, requests
        for flow in (requests, replies):
            self._flows[flow.source.fileno()] = flow
            self._poll.register(flow.source, select.EPOLLIN)

    def _receive(self, flow):
        try:
            data = flow.source.recv(1 << 16, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        except ConnectionError:
            data = b""
        if not data:
            self._poll.unregister(flow.source)
        self._count_copy_reads(flow, data)
        if self._trap and (place := self._trap.place_in(flow, data)) is not None:
            self._spring(flow, data[:place], data[place:])
        else:
            flow.queue.append((time.monotonic() + flow.lag, data))
            self._pass_on(flow)

    def _count_copy_reads(self, flow, data):
        if flow.is_requests:
            flow.opposite.awaits_copy |= b"copy:" in data and COPY_READ.search(data) is not None
        elif flow.awaits_copy:
            self.copy_reads += len(VALUE.findall(data))
            flow.awaits_copy = False

    def _spring(self, flow, passed, kept):
        trap, self._trap = self._trap, None
        if passed:
            flow.queue.append((0, passed))
        self._pass_on(flow, hurry=True)
        if kept:
            flow.queue.append((0, kept))
        held = flow.opposite if trap.step.held == "reply" else flow
        held.is_held = True
        trap.flow = held

    def _pass_on(self, flow, hurry=False):
        while flow.queue and not flow.is_held and (hurry or flow.queue[0][0] <= time.monotonic()):
            _, data = flow.queue.popleft()
            # The other direction reports a sink that has gone.
            with contextlib.suppress(OSError):
                flow.sink.sendall(data) if data else flow.sink.shutdown(socket.SHUT_WR)
            flow.has_ended = not data
        if flow.queue and not flow.is_held:
            self._delayed.add(flow)
        else:
            self._delayed.discard(flow)
        if flow.has_ended and flow.opposite.has_ended:
            self._close(flow)

    def _close(self, flow):
        for each in (flow, flow.opposite):
            self._flows.pop(each.source.fileno(), None)
            each.queue.clear()
            # Closing alone leaves it in the poll while a child that is being started shares the descriptor.
            with contextlib.suppress(FileNotFoundError, ValueError):
                self._poll.unregister(each.source)
            each.source.close()
