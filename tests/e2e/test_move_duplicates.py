"""A key that is on both sides of a move is a conflict only if dropping the source's value would lose something."""
import pytest

from harness.changes import RESERVED_DB, Changing, in_db
from harness.samples import calls
from harness.versions import needs_field_expiry

DB = 3
WORDS = " ".join(f"word{n}" for n in range(40))
LONG = "x" * 70  # makes a hash a table, whose order differs between servers


@pytest.mark.parametrize("at_source, at_destination, conflicts", [
    ("SET K v", "SET K v", 0),
    ("SET K v EX 500", "SET K v", 0),
    ("SET K v EXAT 4000000000", "SET K v EXAT 4000000000", 0),
    ("SET K v EX 500", "SET K v EX 300", 1),
    ("SET K v", "SET K v EX 500", 1),
    ("SETRANGE K 2000000 v", "SETRANGE K 2000000 v", 1),
    ("RPUSH K a b", "RPUSH K a b", 0),
    ("RPUSH K a b", "RPUSH K b a", 1),
    (f"SADD K {WORDS}", f"SADD K {WORDS}", 0),
    (f"SADD K {WORDS}", f"SADD K {WORDS} more", 1),
    (f"HSET K {WORDS} f {LONG}", f"HSET K f {LONG} {WORDS}", 0),
    ("HSET K f 1 g 2", "HSET K f 2 g 1", 1),
    ("HSET K a a", "SADD K a", 1),
    pytest.param("HSET K f v", "HSET K f v; HEXPIRE K 500 FIELDS 1 f", 1, marks=needs_field_expiry),
], ids=lambda value: str(value)[:24])
def test_only_a_value_that_may_differ_or_live_longer_is_kept(network, at_source, at_destination, conflicts):
    ring = Changing(network, 1)
    ring.crawl("ADD", "b", ring.spare("b").address)
    key = next(key for key in (b"a:b:\0%d" % n for n in range(99)) if ring.owner(key) == "b")
    for name, commands in (("b", at_destination), ("a", at_source)):
        for command in calls(commands):
            in_db(ring.shards[name], DB, *(key if word == "K" else word for word in command))
    assert in_db(ring.router, DB, "EXISTS", key) == 1
    assert ring.hurry()["conflicts"] == conflicts
    assert len(in_db(ring.shards["a"], RESERVED_DB, "KEYS", "__treering__:conflict:*")) == conflicts
