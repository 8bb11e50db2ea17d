"""Replies as trees of their original bytes, without what differs between two runs of one Redis."""
import io
import re

from harness.redis_server import REDIS_VERSION
from harness.resp import to_bytes

from .generator import LIFE

UNORDERED = {"keys", "smembers", "sunion", "sinter", "sdiff", "spop", "srandmember", "hrandfield", "zrandmember"}
# These show a random pick, the clock, or a value's layout in memory, which depends on the server's hash seed.
TYPE_ONLY = {"randomkey", "dump", "memory|usage", "object|idletime", "object|encoding", "object|refcount"}
# The router gives these errors itself, in the words of Redis 7.0.
REWORDED = re.compile(rb"-ERR unknown (sub)?command", re.I)
UNITS_PER_SECOND = {"ttl": 1, "expiretime": 1, "pttl": 1000, "pexpiretime": 1000}


def names(command):
    """The command's name, and its name if the second word is a subcommand."""
    words = [to_bytes(word).decode("latin-1").lower() for word in command[:2]]
    return {words[0], "|".join(words)}


def tree(frame):
    """A scalar is its bytes, and an aggregate a list of its header and its elements."""
    def take():
        line = stream.readline()
        if line[:1] in b"$=" and line[1:2] != b"-":
            return line + stream.read(int(line[1:]) + 2)
        if line[:1] in b"*~%" and line[1:2] != b"-":
            return [line, *(take() for _ in range(int(line[1:]) * (2 if line[:1] == b"%" else 1)))]
        return line
    stream = io.BytesIO(frame)
    return take()


def in_order(aggregate):
    return [aggregate[0], *sorted(aggregate[1:])]


def normal(command, reply, queued, started):
    """`queued` holds the commands that an EXEC runs, and `started` is the Unix time at which the run began."""
    name = names(command)
    if isinstance(reply, bytes):
        if REDIS_VERSION != (7, 0) and (found := REWORDED.match(reply)):
            return found[0].lower()
        if reply[:1] in b"-+_" or reply[1:2] == b"-":
            return reply
        for each in name & UNITS_PER_SECOND.keys():
            seconds = int(reply[1:]) / UNITS_PER_SECOND[each]
            return round((seconds - (started if "time" in each else 0)) / LIFE)
        return reply[:1] if name & TYPE_ONLY else reply
    if "exec" in name:
        return [reply[0], *(normal(each, part, [], started) for each, part in zip(queued, reply[1:]))]
    if name & UNORDERED:
        return in_order(reply)
    if name & {"scan", "sscan"}:
        return [*reply[:2], in_order(reply[2])]
    if name & {"hscan", "zscan"}:
        return [*reply[:2], reply[2][0], sorted(zip(reply[2][1::2], reply[2][2::2]))]
    if "xinfo|consumers" in name:
        return [reply[0], *(consumer[:6] for consumer in reply[1:])]  # up to the idle time
    return reply
