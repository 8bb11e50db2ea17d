"""TLS towards clients and towards shards."""
import random
import ssl

import pytest

from harness import Redis, encode, run, wait_until
from harness.address import host_and_port
from harness.certificates import Authority
from harness.guarded import use_every_feature


@pytest.fixture(scope="module")
def authority(shared_network):
    return Authority(shared_network.directory())


@pytest.fixture(scope="module")
def stranger(shared_network):
    """An authority that nobody trusts."""
    return Authority(shared_network.directory())


@pytest.fixture(scope="module")
def files(authority):
    return authority.issue("server")


@pytest.fixture(scope="module")
def backend(authority):
    return {"tls": True, "ca_file": authority.file, **authority.issue("router")}


def tls_redis(network, authority, files, *args):
    """The router reaches it at `address`, with TLS alone. The test reaches it through `direct`."""
    class Shard:
        address = network.address()
        direct = network.start(Redis(network.directory(), network.address("unix"), [
            "--bind", "127.0.0.1", "--tls-port", host_and_port(address)[1], "--tls-ca-cert-file", authority.file,
            "--tls-cert-file", files["cert_file"], "--tls-key-file", files["key_file"], *args]))
    return Shard


@pytest.fixture(scope="module")
def router(shared_network, authority, files, backend):
    shards = {name: tls_redis(shared_network, authority, files) for name in "ab"}
    return shared_network.router(shards, tls=files, backend=backend, timeout="30s", threads=2)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3], ids=lambda each: each.name)
def test_values_of_any_size_and_deep_pipelines_arrive_whole(router, authority, version):
    sizes = [0, 1, 16383, 16384, 16385, 100_000, 12 << 20, *range(3000)]
    values = [random.Random(size).randbytes(size) for size in sizes]
    with authority.client(router, version=version) as client:
        assert client.pipeline(("SET", n, value) for n, value in enumerate(values)) == ["OK"] * len(values)
        assert client.pipeline(("GET", n) for n in range(len(values))) == values


def test_quit_delivers_every_reply_and_ends_tls_properly(router, authority):
    value = b"x" * (8 << 20)
    with authority.client(router) as client:
        client.write(encode("ECHO", value) + encode("QUIT"))
        assert client.read_to_end() == b"$%d\r\n%b\r\n+OK\r\n" % (len(value), value)


def test_a_handshake_and_a_request_may_come_in_small_pieces(router, authority):
    received, to_send = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = ssl.create_default_context(cafile=authority.file).wrap_bio(received, to_send, server_hostname="127.0.0.1")
    connection = router.client().socket

    def finish(step):
        while True:
            try:
                return step()
            except ssl.SSLWantReadError:
                while to_send.pending:
                    connection.sendall(to_send.read(1))
                assert received.write(connection.recv(65536)) > 0
    finish(tls.do_handshake)
    for byte in encode("PING"):
        tls.write(bytes([byte]))
    assert finish(tls.read) == b"+PONG\r\n"


@pytest.mark.parametrize("garbage", [encode("SET", "plain", 1), b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01\xff\xff",
                                     b"\x16\x03\x01\x00\x04\x01\x00\x00\x00", bytes(5000)], ids=len)
def test_garbage_closes_only_its_own_connection(router, authority, garbage):
    with authority.client(router) as client:
        other = router.client()
        other.write(garbage)
        assert other.read_to_end()[:1] in (b"", b"\x15")  # an alert
        assert client("EXISTS", "plain") == 0


def test_a_unix_socket_stays_plain(network, authority, files):
    shard = network.redis(host="unix")
    router = network.router({"a": shard}, listen=network.address("unix"), tls=files, backend={"tls": True})
    assert router("SET", "k", 1) == "OK"


def test_with_an_authority_clients_need_its_certificate(network, authority, stranger, files):
    router = network.cluster(1, tls={**files, "ca_file": authority.file}).router
    for shown in ({}, stranger.issue("client")):
        with pytest.raises((ssl.SSLError, ConnectionError)), authority.client(router, **shown) as client:
            client("SET", "k", 1)
    own = authority.issue("client")
    with authority.client(router, **own) as client:
        assert client("EXISTS", "k") == 0
    trusting = ("--tls", "--cacert", authority.file)
    assert router.admin(*trusting, "--cert", own["cert_file"], "--key", own["key_file"], "status").returncode == 0
    assert router.admin(*trusting, "status").returncode == 1


@pytest.mark.parametrize("fault, cause", [
    ("other address", "IP address mismatch"), ("other name", "hostname mismatch"),
    ("untrusted", "certificate verify failed"), ("system's authorities", "certificate verify failed"),
    ("no client certificate", "")])
def test_a_shard_is_used_only_if_both_certificates_hold(network, authority, stranger, backend, fault, cause):
    issuer = stranger if fault == "untrusted" else authority
    hosts = "IP:127.0.0.2,DNS:other.test" if fault.startswith("other") else "IP:127.0.0.1"
    shard = tls_redis(network, authority, issuer.issue("shard", hosts))
    if fault == "other name":
        shard.address = shard.address.replace("127.0.0.1", "localhost")
    left_out = {"system's authorities": ["ca_file"], "no client certificate": ["cert_file", "key_file"]}.get(fault, [])
    router = network.router({"a": shard}, backend={name: backend[name] for name in backend if name not in left_out})
    reply = router("SET", "k", 1)
    assert reply.startswith(f"ERR shard a ({shard.address})") and cause in reply.text
    assert shard.direct("DBSIZE") == 0


def test_a_shard_is_found_by_name_and_again_after_a_restart(network, authority, backend):
    shard = tls_redis(network, authority, authority.issue("shard", "DNS:localhost"))
    shard.address = shard.address.replace("127.0.0.1", "localhost")
    router = network.router({"a": shard}, backend=backend)
    assert router("SET", "k", 1) == "OK"
    shard.direct.restart()
    wait_until(lambda: router("GET", "k") is None, "the shard is back")


@pytest.mark.parametrize("change, cause", [
    ({"KEY_FILE": ""}, "both cert_file and key_file"), ({"KEY_FILE": "missing"}, "key_file missing: No such file"),
    ({"KEY_FILE": "authority.key"}, "key_file authority.key: key values mismatch"),
    ({"CERT_FILE": "server.key"}, "cert_file server.key"), ({"CA_FILE": "server.key"}, "ca_file server.key")])
def test_a_bad_certificate_file_is_named(authority, files, change, cause):
    env = {f"TREERING_TLS_{name.upper()}": value for name, value in (files | change).items()}
    result = run("treering", "--check", "--local", 1, env=env, cwd=authority.directory)
    assert result.returncode == 1 and cause in result.stderr


def test_everything_works_with_passwords_and_tls_on_both_sides(network, authority, files, backend):
    servers = [tls_redis(network, authority, files, "--requirepass", "inner", "--tls-cluster", "yes") for _ in "abcd"]
    *shards, newcomer = direct = [server.direct.client() for server in servers]
    assert [shard("AUTH", "inner") for shard in direct] == ["OK"] * 4
    newcomer.address = servers[-1].address
    router = network.router(dict(zip("abc", servers)), tls=files, backend=backend | {"password": "inner"},
                            password="outer", admin_password="admin", state_dir=str(network.directory()), timeout="30s")

    def connect():
        client = network.enter_context(authority.client(router))
        assert client("AUTH", "outer") == "OK"
        return client
    use_every_feature(connect, lambda *args: router.admin("--tls", "--cacert", authority.file, "-a", "admin", *args),
                      shards, newcomer)


def test_a_move_is_refused_without_tls_cluster(network, authority, files, backend):
    old, new = (tls_redis(network, authority, files) for _ in range(2))
    router = network.router({"a": old}, backend=backend, state_dir=str(network.directory()))
    assert "tls-cluster yes" in router("RING", "ADD", "b", new.address).text
