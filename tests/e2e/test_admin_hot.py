"""treering-admin hot, top and locate, while a key is hot."""
import contextlib
import json
import os
import pty
import re
import subprocess
import termios
import threading

import pytest

from harness import program, wait_until
from harness.hot import copies_on
from test_admin import options_for, output, table


@contextlib.contextmanager
def reading(router, key):
    done = threading.Event()
    client = router.client()
    client("SET", key, "v")

    def read():
        while not done.is_set():
            client.pipeline([("GET", key)] * 200)

    thread = threading.Thread(target=read)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def shards_with_copies(cluster):
    return {name for name, shard in cluster.shards.items() if copies_on(shard)}


def marked(mark, drawing):
    return set(re.findall(mark + r" (\w+)", drawing))


def test_hot_says_so_when_no_key_is_hot(network):
    router = network.cluster(1).router
    assert output(router.admin("hot")) == "no key is hot\n"
    assert json.loads(output(router.admin("hot", "--json"))) == []


def test_hot_and_locate_show_the_shards_that_hold_copies(network):
    cluster = network.cluster(4, hot={"lease": "60s"})
    key = "a\x1b[2J b"
    with reading(cluster.router, key):
        [owner] = cluster.holders(key)
        others = set(cluster.shards) - {owner}
        wait_until(lambda: shards_with_copies(cluster) == others, "every other shard has a copy")
        text = wait_until(lambda: "○" not in (shown := output(cluster.router.admin("hot"))).split("\n\n")[1] and shown)
        [place] = table(output(cluster.router.admin("locate", key)))

    listing, drawing, _ = text.split("\n\n")
    [row] = table(listing)
    assert (row["KEY"], row["DB"], row["OWNER"], row["COPIES"]) == (r'"a\x1b[2J b"', "0", owner, "3")
    assert int(row["READS/S"]) > 0
    name, *lines = drawing.splitlines()
    assert name == row["KEY"] and lines[0].startswith(f"◆ {owner} ")
    assert sorted(line[-1] for line in lines) == list(cluster.shards)
    assert (marked("◆", drawing), marked("●", drawing)) == ({owner}, others)
    assert place["COPIES"] == ",".join(sorted(others))


@pytest.mark.parametrize("fanout", [2, 3, 40])
def test_a_tree_of_many_shards_is_folded_and_accounts_for_them_all(network, fanout):
    # Only the owner is there, so no shard can take a copy.
    shards = [{"name": f"s{n}", "address": network.address()} for n in range(100)]
    shards[0]["address"] = network.redis().address
    router = network.router(shard=shards, hot={"fanout": fanout})
    key = next(n for n in range(10_000) if json.loads(router("RING", "JSON", "LOCATE", n))["shard"] == "s0")
    with reading(router, key):
        text = wait_until(lambda: "◆" in (shown := output(router.admin("hot"))) and shown, "the key is hot")

    _, *lines = text.split("\n\n")[1].splitlines()
    assert len(lines) <= 16 and max(map(len, lines)) <= 80
    folds = [re.search(r"… (\d+) shards, 0 with a copy$", line) for line in lines]
    assert sum(int(fold[1]) if fold else 1 for fold in folds) == len(shards)
    assert not marked("●", "\n".join(lines))


def test_top_gives_the_busiest_shard_the_longest_bar(network):
    cluster = network.cluster(3, hot={"enabled": False})
    cluster.shards["c"].kill()

    def bars():
        rows = table(output(cluster.router.admin("top", "--count", 1)).split("\n\n")[1])
        return [(row["SHARD"], row["LOAD"].count("█"), row["HEALTH"]) for row in rows]

    with reading(cluster.router, cluster.key_on("b")):
        wait_until(lambda: bars() == [("a", 0, "up"), ("b", 30, "up"), ("c", 0, "down")], "b has the only bar")


def test_top_prints_plain_frames_or_a_line_of_json_for_each(network):
    router = network.cluster(2).router
    with reading(router, "popular"):
        wait_until(lambda: router("RING", "HOT"), "the key is hot")
        text = output(router.admin("top", "--count", 3, "--interval", 0.01))
        lines = output(router.admin("top", "--count", 2, "--interval", 0.01, "--json")).splitlines()
    assert text.count("epoch 1, stable") == 3 and "\npopular " in text and "\x1b" not in text
    assert [(frame["status"]["epoch"], frame["hot"][0]["key"]) for frame in map(json.loads, lines)] == [
        (1, "popular")] * 2


def test_top_fits_a_terminal(network):
    router = network.router(shard=[{"name": f"s{n}", "address": network.address()} for n in range(30)])
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (12, 80))
    subprocess.run([program("treering-admin"), *options_for(router.address), "top", "--count", "1"], stdout=terminal,
                   env=os.environ | {"TERM": "xterm"}, check=True)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as source, contextlib.suppress(OSError):
        while chunk := source.read(4096):
            shown += chunk
    assert b"\x1b[H" in shown and shown.count(b"\n") < 12 and b"no key is hot" in shown
    assert shown.count(b"down") + int(re.search(rb"and (\d+) more shards", shown)[1]) == 30
