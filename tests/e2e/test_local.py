"""treering --local N"""
import json
import subprocess

import psutil
import pytest

from harness import Client, Router, program, run, wait_until
from harness.address import accepts
from harness.process import DIE_WITH_PARENT


def start_local(network, count):
    router = network.router(args=["--local", count, "--listen", network.address()],
                            env={"TMPDIR": str(network.directory())})
    children = psutil.Process(router.pid).children(recursive=True)
    network.callback(lambda: [child.kill() for child in children if not has_ended(child)])
    return router, children


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_keys_are_spread_over_real_redis_children(network):
    router, children = start_local(network, 3)
    assert router.client().pipeline(("SET", n, n) for n in range(300)) == ["OK"] * 300

    sizes = []
    for shard in json.loads(router("RING", "JSON", "STATUS"))["shards"]:
        with Client(shard["address"]) as direct:
            sizes.append(direct("DBSIZE"))
    assert [child.name() for child in children] == ["redis-server"] * 3
    assert len(sizes) == 3 and all(sizes) and sum(sizes) == 300


@pytest.mark.parametrize("end", [Router.stop, Router.kill])
def test_the_children_end_with_the_router(network, end):
    router, children = start_local(network, 2)
    assert len(children) == 2
    end(router)
    wait_until(lambda: all(map(has_ended, children)), "the children have ended")


def test_a_missing_redis_server_is_named(network):
    empty = str(network.directory())
    result = run("treering", "--local", 1, "--listen", network.address(), env={"PATH": empty, "TMPDIR": empty})
    assert result.returncode == 1 and "redis-server" in result.stderr


def test_a_router_started_with_its_standard_streams_closed_serves_and_ends_cleanly(network):
    address = network.address()
    closing = ["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh"]
    router = subprocess.Popen([*DIE_WITH_PARENT, *closing, program("treering"), "--local", "1", "--listen", address])
    network.callback(router.kill)
    wait_until(lambda: accepts(address), "the router listens")
    with Client(address) as client:
        assert client("SET", "k", "v") == "OK"
    router.terminate()
    assert router.wait() == 0
