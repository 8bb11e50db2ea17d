"""TCP and Unix sockets, for clients and for shards."""
import signal
import socket
from pathlib import Path

import pytest

from harness import Client, run
from harness.address import accepts, needs_ipv6

HOSTS = ["127.0.0.1", pytest.param("::1", marks=needs_ipv6), "unix"]


def path_of(address):
    return Path(address.removeprefix("unix:"))


def refusal(network, listen):
    """What a router says when it cannot listen on the address in line 3 of its file."""
    config = network.directory() / "treering.toml"
    config.write_text(f'# A comment\nthreads = 1\nlisten = "{listen}"\n[[shard]]\naddress = "{network.address()}"\n')
    result = run("treering", "--config", config)
    assert result.returncode == 1
    assert "treering.toml:3" in result.stderr and listen.removeprefix("unix:") in result.stderr
    return result.stderr


@pytest.mark.parametrize("host", HOSTS)
def test_clients_and_shards_can_use_each_kind_of_address(network, host):
    shard, listen = network.redis(host=host), network.address(host)
    router = network.router({"a": shard}, listen=listen)
    assert router.addresses == [listen]
    assert router("SET", "k", "v") == "OK"
    assert shard("GET", "k") == b"v"


def test_clients_and_shards_can_use_host_names(network):
    shard, listen = network.redis(), network.address()
    network.router(shard=[{"address": f"localhost:{shard.port}"}], listen=listen.replace("127.0.0.1", "localhost"))
    with Client(listen.replace("127.0.0.1", "localhost")) as client:
        assert client("SET", "k", "v") == "OK"
    assert shard("GET", "k") == b"v"


def test_every_listener_serves_and_port_0_is_logged_as_the_real_port(network):
    router = network.router({"a": network.redis()}, listen=["127.0.0.1:0", network.address(), network.address("unix")])
    assert len(set(router.addresses)) == 3
    for count, address in enumerate(router.addresses, 1):
        with Client(address) as client:
            assert client("INCR", "k") == count


def test_flags_alone_start_a_router(network):
    a, b = network.redis(), network.redis()
    router = network.router(args=["--shard", f"a={a.address}", "--shard", b.address, "--listen", network.address()])
    router.client().pipeline(("SET", n, n) for n in range(100))
    assert a.keys() and b.keys() and len(a.keys()) + len(b.keys()) == 100


def test_the_socket_file_of_a_killed_router_is_replaced(network):
    router = network.router({"a": network.redis()}, listen=network.address("unix"))
    router.kill()
    assert path_of(router.address).is_socket()
    router.start()
    assert router("PING") == "PONG"


def test_a_live_socket_is_not_taken_over(network):
    owner = network.redis(host="unix")
    assert "in use" in refusal(network, owner.address)
    assert owner.info()["process_id"] == str(owner.pid)


def test_an_ordinary_file_is_not_replaced_by_a_socket(network):
    address = network.address("unix")
    path_of(address).write_text("precious")
    refusal(network, address)
    assert path_of(address).read_text() == "precious"


def test_a_port_in_use_is_reported_with_file_and_line(network):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal(network, f"127.0.0.1:{taken.getsockname()[1]}")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_router_ends_cleanly_with_clients_connected_and_its_port_is_free_at_once(network, how):
    router = network.cluster(1).router
    client = router.client()
    assert client("INCR", "k") == 1
    router.stop(how)
    assert client.read_to_end() == b""
    assert not accepts(router.address)
    router.start()
    assert router("INCR", "k") == 2
