"""RESP2 and RESP3 as Python values.

A status is a str, a bulk string is bytes, every null is None, an array is a list and a map is a dict.
"""
from dataclasses import dataclass


@dataclass(frozen=True)
class Error:
    text: str  # without the "-"; one character for each byte

    def startswith(self, prefix):
        return self.text.startswith(prefix)


class Push(list):
    pass


class Set(frozenset):
    pass


class Verbatim(bytes):
    """The text of a verbatim string, without its format."""


def to_bytes(value):
    return value if isinstance(value, bytes) else str(value).encode()


def encode(*args):
    return b"*%d\r\n" % len(args) + b"".join(b"$%d\r\n%b\r\n" % (len(arg), arg) for arg in map(to_bytes, args))


def fields(reply):
    """A map, or the flat array that stands for it in RESP2, as a dict with str keys."""
    pairs = reply.items() if isinstance(reply, dict) else zip(reply[::2], reply[1::2], strict=True)
    return {to_bytes(name).decode(): value for name, value in pairs}


def decode(stream):
    """Reads one reply from an object with `line()` and `exactly(size)`."""
    line = stream.line()
    assert line.endswith(b"\r\n") and b"\r" not in line[:-2], f"malformed line {line[:200]!r}"
    kind, text = line[:1], line[1:-2]
    if kind == b"_" or (kind in b"$*" and text == b"-1"):
        return None
    if kind in b"$=!":
        body = stream.exactly(int(text))
        assert stream.exactly(2) == b"\r\n", "a string is longer than it says"
        return body if kind == b"$" else Verbatim(body[4:]) if kind == b"=" else Error(body.decode("latin-1"))
    if kind == b"+":
        return text.decode("latin-1")
    if kind == b"-":
        return Error(text.decode("latin-1"))
    if kind in b":(":
        return int(text)
    if kind == b",":
        return float(text)
    if kind == b"#":
        return text == b"t"
    if kind in b"*>~":
        return {b"*": list, b">": Push, b"~": Set}[kind]([decode(stream) for _ in range(int(text))])
    assert kind in b"%|", f"not RESP: {line[:200]!r}"
    pairs = {decode(stream): decode(stream) for _ in range(int(text))}
    return pairs if kind == b"%" else decode(stream)
