import ctypes
import re
import signal

import pytest

pytest.register_assert_rewrite("harness")

from harness import Network, program  # noqa: E402

PR_SET_PDEATHSIG = 1


def pytest_configure(config):
    # Left alone, an xdist worker and its servers outlive a killed run by 15 seconds.
    if hasattr(config, "workerinput"):
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


@pytest.fixture(scope="session")
def is_sanitized():
    return re.search(rb"__[at]san_init", program("treering").read_bytes()) is not None


@pytest.fixture
def network():
    """Starts private servers, relays, routers and clusters, which a test is free to break."""
    with Network() as private:
        yield private


@pytest.fixture(scope="session")
def shared_network():
    with Network() as shared:
        yield shared


@pytest.fixture(scope="session")
def shared_cluster(shared_network):
    return shared_network.cluster(4, timeout="30s")


@pytest.fixture(scope="session")
def shared_redis(shared_network):
    return shared_network.redis()


@pytest.fixture
def cluster(shared_cluster):
    """Empty shards a, b, c and d behind a router. Later tests use them too, so faults belong in `network`."""
    if not shared_cluster.router.running:
        shared_cluster.router.start()
    for shard in shared_cluster.shards.values():
        assert shard("FLUSHALL") == "OK"
    yield shared_cluster
    shared_cluster.router.close_clients()
    shared_cluster.router.check()


@pytest.fixture
def client(cluster):
    """A connection to the router of `cluster`."""
    return cluster.client()


@pytest.fixture
def reference(shared_redis):
    """An empty plain Redis, to say what the right answer is."""
    assert shared_redis("FLUSHALL") == "OK"
    yield shared_redis
    shared_redis.close_clients()


@pytest.fixture
def plain(reference):
    """A connection to `reference`."""
    return reference.client()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the routers' logs beside a failure."""
    report = (yield).get_result()
    if report.failed and report.when == "call":
        for name in ("network", "shared_network"):
            for router in getattr(item.funcargs.get(name), "routers", ()):
                report.sections.append((f"log of the router at {router.address}", router.log()[-8000:]))
