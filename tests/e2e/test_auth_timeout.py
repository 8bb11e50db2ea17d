"""limits.auth_timeout: a connection that does not finish its TLS handshake, or AUTH, is closed."""
import contextlib
import time

from harness import wait_until
from harness.certificates import Authority
from test_metrics import monitored, scrape

LIMITS = {"auth_timeout": "1s"}


def outwait(cluster):
    """Returns when the time is over for every earlier connection."""
    assert cluster.client().read_to_end() == b""


def test_a_stranger_is_closed_however_busy_it_keeps_and_others_stay(network):
    cluster = monitored(network, 1, password="pw", limits=LIMITS)
    by_auth, by_hello = cluster.client(), cluster.client()
    assert by_auth("AUTH", "pw") == "OK" and by_hello("HELLO", 3, "AUTH", "default", "pw")[b"proto"] == 3
    started, busy = time.monotonic(), cluster.client()

    def is_closed():
        with contextlib.suppress(ConnectionError):
            return not busy.pipeline([("RESET",), ("PING",)])
        return True
    wait_until(is_closed)
    assert time.monotonic() - started > 0.9
    assert by_auth("PING") == by_hello("PING") == "PONG"
    assert scrape(cluster)["auth_timeouts_total"] == 1
    wait_until(lambda: "did not authenticate within limits.auth_timeout" in cluster.router.log())


def test_reset_starts_the_time_again(network):
    cluster = network.cluster(1, password="pw", limits=LIMITS)
    leaves, returns = cluster.client(), cluster.client()
    assert leaves("AUTH", "pw") == returns("AUTH", "pw") == "OK"
    outwait(cluster)
    assert returns("RESET") == "RESET" and returns("AUTH", "pw") == "OK" and leaves("RESET") == "RESET"
    assert leaves.read_to_end() == b""
    assert returns("PING") == "PONG"


def test_without_a_password_only_the_handshake_counts(network):
    authority = Authority(network.directory())
    cluster = network.cluster(1, tls=authority.issue("server"), limits=LIMITS)
    with authority.client(cluster.router) as silent:
        half_made = cluster.client()
        half_made.write(b"\x16\x03\x01\x02\x00\x01")
        assert half_made.read_to_end() == b""
        outwait(cluster)
        assert silent("PING") == "PONG"
    wait_until(lambda: "did not finish the TLS handshake" in cluster.router.log())
