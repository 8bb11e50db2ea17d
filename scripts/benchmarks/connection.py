"""A small blocking Redis client, for setting a benchmark up."""

import socket

from .options import BenchError

HOST = "127.0.0.1"

Reply = str | int | None | list["Reply"]


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection((HOST, port), timeout=30)
        self._input = self._socket.makefile("rb")

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self._input.close()
        self._socket.close()

    def send(self, *words: str) -> None:
        bulks = "".join(f"${len(word.encode())}\r\n{word}\r\n" for word in words)
        self._socket.sendall(f"*{len(words)}\r\n{bulks}".encode())

    def read(self) -> Reply:
        line = self._input.readline().decode(errors="replace").rstrip("\r\n")
        match line[:1], line[1:]:
            case "+", text:
                return text
            case ":", number:
                return int(number)
            case "$" | "*", "-1":
                return None
            case "$", size:
                return self._input.read(int(size) + 2)[:-2].decode(errors="replace")
            case "*", count:
                return [self.read() for _ in range(int(count))]
        raise BenchError(f"the server answered {line!r}" if line else "the server closed a connection")

    def call(self, *words: str) -> Reply:
        self.send(*words)
        return self.read()

    def expect(self, due: Reply) -> None:
        if (reply := self.read()) != due:
            raise BenchError(f"wrong reply: got {reply!r} in place of {due!r}")
