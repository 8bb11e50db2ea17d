"""Changing the ring with treering-admin."""
import json
import os
import pty
import re
import select
import signal
import subprocess
import termios

import psutil
import pytest

from harness import program, wait_until
from harness.changes import Changing
from harness.process import DIE_WITH_PARENT
from harness.wait import PATIENCE


@pytest.fixture
def ring(network):
    return Changing(network)


def succeeds(router, *words):
    result = router.admin(*words)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout) if "--json" in words else result.stdout


def spawn(ring, *words, stdout=subprocess.PIPE):
    command = [*DIE_WITH_PARENT, program("treering-admin"), "-p", str(ring.router.port), *words]
    process = ring.network.enter_context(
        subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | {"TERM": "xterm"}))
    ring.network.callback(process.kill)
    return process


def read_until(descriptor, pattern):
    text = b""
    while not re.search(pattern, text):
        assert select.select([descriptor], [], [], PATIENCE)[0] and (more := os.read(descriptor, 4096)), text
        text += more
    return text


def test_each_verb_returns_when_its_keys_have_moved(ring):
    new = ring.spare("c")
    text = succeeds(ring.router, "add", "c", new.address, "--weight", 2)
    assert text.splitlines()[-1].startswith(f"add c: done, {len(new.keys())} keys moved") and "\x1b" not in text
    assert 150 < len(new.keys()) < 250

    before = len(new.keys())
    ended = succeeds(ring.router, "weight", "c", 0.5, "--json")
    assert (ended["outcome"], ended["moved"]) == ("done", before - len(new.keys()))
    succeeds(ring.router, "remove", "a")
    assert ring.shards["a"].keys() == set()
    ring.check_keys()
    assert succeeds(ring.router, "wait", "--json") == {"change": None}


def test_a_dry_run_counts_what_the_change_then_moves(ring):
    add = ["add", "c", ring.spare("c").address]
    before = ring.placement()
    plan = succeeds(ring.router, *add, "--dry-run", "--json")
    assert str(plan["keys"]) in succeeds(ring.router, *add, "--dry-run")
    assert (ring.placement(), ring.status()["epoch"], ring.shards["c"].info("keyspace")) == (before, 1, {})

    succeeds(ring.router, *add)
    arrived = ring.shards["c"].keys()
    assert [(move["from"], move["to"], move["keys"]) for move in plan["moves"]] == [
        (name, "c", len(before[name] & arrived)) for name in "ab"]
    assert plan["bytes"] == pytest.approx(sum(ring.shards["c"]("MEMORY", "USAGE", key) for key in arrived), rel=0.2)


def test_a_refusal_has_status_1_and_wrong_usage_2(ring):
    result = ring.router.admin("remove", "z", "--json")
    assert result.returncode == 1 and "no shard named" in result.stderr
    assert "no shard named" in json.loads(result.stdout)["error"]
    assert ring.router.admin("abort").returncode == 1
    assert ring.router.admin("remove").returncode == 2


def test_no_move_drops_a_shard_that_is_lost(ring):
    ring.shards["b"].kill()
    assert ring.router.admin("remove", "b").returncode == 1
    assert succeeds(ring.router, "remove", "b", "--no-move", "--json")["moved"] == 0
    assert ring.router("EXISTS", *ring.keys) == len(ring.shards["a"].keys()) > 0


def test_an_abort_fails_whoever_waits_for_the_change(ring):
    before = ring.placement()
    started = succeeds(ring.router, "remove", "a", "--rate", 1, "--detach", "--json")
    waiter = spawn(ring, "wait")
    read_until(waiter.stdout.fileno(), rb"remove a: [1-9]\d* of about")
    ended = succeeds(ring.router, "abort", "--json")
    assert (ended["change"], ended["outcome"]) == (started["change"], "aborted")
    assert waiter.wait(PATIENCE) == 1 and b"aborted" in waiter.stderr.read()
    assert ring.placement() == before


def test_a_terminal_gets_a_bar_and_ctrl_c_only_detaches(ring):
    screen, terminal = pty.openpty()
    for descriptor in (screen, terminal):
        ring.network.callback(os.close, descriptor)
    termios.tcsetwinsize(terminal, (24, 120))
    admin = spawn(ring, "remove", "a", "--rate", "1", stdout=terminal)
    assert b"\r" in read_until(screen, rb"remove a: [^\d]{20,}\d+ of about \d+ keys, \d+/s, .* left")
    admin.send_signal(signal.SIGINT)
    read_until(screen, b"treering-admin -p %d wait" % ring.router.port)
    assert admin.wait(PATIENCE) == 1 and ring.status()["state"] == "moving"


def test_wait_follows_a_move_through_a_restart_of_the_router(ring):
    ring.crawl("REMOVE", "a")
    waiter = spawn(ring, "wait")
    read_until(waiter.stdout.fileno(), b"remove a")
    ring.router.restart()
    ring.hurry()
    assert waiter.wait(PATIENCE) == 0 and b"remove a: done" in waiter.stdout.read()
    ring.check_keys()


def test_a_local_ring_starts_and_ends_its_servers(network):
    router = network.router(args=["--local", 2, "--listen", network.address()])
    keys = [b"key:%d" % n for n in range(300)]
    assert router("MSET", *(word for key in keys for word in (key, key))) == "OK"
    children = psutil.Process(router.pid).children
    first = set(children())

    succeeds(router, "add", "c", "--dry-run")
    wait_until(lambda: set(children()) == first, "a dry run's server has ended")
    assert succeeds(router, "add", "c", "--json")["moved"] > 50
    added, = set(children()) - first
    succeeds(router, "remove", "a")
    wait_until(lambda: len(children()) == 2, "the removed shard has ended")
    assert added in children() and router("MGET", *keys) == keys
