"""SIGHUP."""
import shutil
import signal
import ssl

import pytest
import toml

from harness import Router, wait_until
from harness.certificates import Authority
from harness.process import program

DONE, REFUSED = "reloaded the configuration", "not reloaded, and nothing has changed"


def hang_up(router, line=DONE):
    before = router.log().count(line)
    router.process.send_signal(signal.SIGHUP)
    wait_until(lambda: router.log().count(line) > before, f"the log says {line}")


def reload(router, line=DONE, **changes):
    router.config_file.write_text(toml.dumps(router.settings | changes))
    hang_up(router, line)


def test_passwords_change_and_no_client_is_dropped(network, tmp_path):
    (tmp_path / "password").write_text("old\n")
    router = network.cluster(2, threads=2, password_file=str(tmp_path / "password"), admin_password="boss").router
    blocked, queueing = router.client(), router.client()
    assert blocked("AUTH", "old") == "OK"
    blocked.send("BLPOP", "jobs", 0)
    assert queueing.pipeline([("AUTH", "old"), ("MULTI",), ("RPUSH", "jobs", "job")])[-1] == "QUEUED"
    (tmp_path / "password").write_text("new\n")
    reload(router, admin_password="chief")
    for password, works in (("old", False), ("boss", False), ("new", True), ("chief", True)):
        assert [router("AUTH", password) == "OK" for _ in range(2)] == [works] * 2
    assert queueing("EXEC") == [1]
    assert blocked.read() == [b"jobs", b"job"]


def test_new_connections_to_a_shard_use_the_new_password(network):
    cluster = network.cluster(1, redis_args=("--requirepass", "old"), backend={"password": "old"})
    shard = cluster.shards["a"].client()
    assert cluster.router("SET", "k", 1) == "OK"
    assert shard.pipeline([("AUTH", "old"), ("CONFIG", "SET", "requirepass", "new")]) == ["OK", "OK"]
    reload(cluster.router, backend={"password": "new"})
    assert all(shard.pipeline(("CLIENT", "KILL", "TYPE", kind) for kind in ("normal", "pubsub")))
    wait_until(lambda: cluster.router("GET", "k") == b"1", "the router has signed in again")
    wait_until(lambda: shard("CLIENT", "LIST", "TYPE", "pubsub"), "so has its control connection")


def test_a_renewed_certificate_serves_new_clients_and_old_ones_stay(network):
    old, new = Authority(network.directory()), Authority(network.directory())
    files = old.issue("router")
    router = network.cluster(1, tls=files).router
    renewed = new.issue("router")
    with old.client(router) as client:
        shutil.copy(renewed["cert_file"], files["cert_file"])
        hang_up(router, REFUSED)
        with old.client(router) as other:
            assert other("PING") == "PONG"
        shutil.copy(renewed["key_file"], files["key_file"])
        hang_up(router)
        with new.client(router) as other:
            assert other("SET", "k", 1) == "OK"
        with pytest.raises(ssl.SSLCertVerificationError):
            old.client(router)
        assert client("GET", "k") == b"1"


def test_limits_deny_and_the_log_level_apply_to_present_clients(network):
    router = network.cluster(1).router
    clients = [router.client() for _ in range(2)]
    assert [client("DEL", *range(20)) for client in clients] == [0, 0]
    reload(router, limits={"clients": 1, "arguments": 16}, deny=["DBSIZE"], log_level="debug")
    assert router.client().read().startswith("ERR max number of clients")
    assert clients[0]("DBSIZE").startswith("NOPERM")
    assert clients[1]("DEL", *range(20)).startswith("ERR Protocol error")
    wait_until(lambda: "protocol error" in router.log(), "a debug line is logged")


@pytest.mark.parametrize("rest, cause", [("deny = [", "treering.toml:"), ("pasword = 1", 'did you mean "password"'),
                                         ('admin_password_file = "gone"', '"gone": No such file'),
                                         (None, "cannot read the file")])
def test_a_broken_file_changes_nothing(network, rest, cause):
    router = network.cluster(1, password="old").router
    if rest is None:
        router.config_file.unlink()
    else:
        router.config_file.write_text(f"{rest}\n" + toml.dumps(router.settings | {"password": "new"}))
    hang_up(router, REFUSED)
    assert cause in router.log()
    assert router.client().pipeline([("AUTH", "old"), ("SET", "k", 1)]) == ["OK", "OK"]
    reload(router, password="new")
    assert router("AUTH", "new") == "OK"


def test_a_configuration_from_a_pipe_is_not_taken_for_an_empty_one(network):
    router = Router(network.directory())
    router.command = ["bash", "-c", """exec "$@" --config <(echo 'password = "old"')""", "-", program("treering"),
                      "--listen", network.address(), "--shard", network.redis().address]
    network.start(router)
    hang_up(router, REFUSED)
    assert router("PING").startswith("NOAUTH")


def test_a_setting_that_needs_a_restart_is_named_and_the_rest_applies(network):
    router = network.cluster(2).router
    reload(router, threads=2, hot={"fanout": 3}, shard=router.settings["shard"][:1], deny=["KEYS"])
    assert "need a restart: threads, hot.fanout, [[shard]]\n" in router.log()
    assert router("KEYS", "*").startswith("NOPERM")
    reload(router)
    router.stop()
    assert router.log().count("need a restart") == 1
