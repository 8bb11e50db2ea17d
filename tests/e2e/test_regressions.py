"""Rare faults: replies that break the framing, storms of kills, slow links, and clients that do not read."""
import contextlib
import signal
import socket
import threading

import pytest

from harness import Error, Redis, encode, wait_until
from harness.address import address_of, connect
from harness.versions import needs_redis

# Redis 7.0 repeats each of these words in an error, with its line break.
GARBLED = {
    "flag": ("EVAL", '#!lua flags="a\\r\\n-b"\nreturn 1', 1, "k"),
    "option": ("EVAL", '#!lua "a\\r\\nb"\nreturn 1', 1, "k"),
    "no keys": ("EVAL", '#!lua flags="a\\r\\n+b"\nreturn 1', 0),
    "script load": ("SCRIPT", "LOAD", '#!lua flags="a\\r\\n-b"\nreturn 1'),
    "function list": ("FUNCTION", "LIST", "a\r\n-b"),
    "function load": ("FUNCTION", "LOAD", '#!lua "a\\r\\n-b"\n'),
}
SCRIPT = ("EVAL", "return 1", 1, "k")


def frames(*commands):
    return b"".join(encode(*command) for command in commands)


def own_error(shard, command):
    """The shard's error for a command, between its "-" and its last line break."""
    with shard.client() as direct:
        direct.write(frames(command, ("QUIT",)))
        output = direct.read_to_end().decode()
    assert output.startswith("-ERR ") and output.endswith("\r\n+OK\r\n")
    return output[1:].removesuffix("\r\n+OK\r\n")


def on_one_line(text):
    return Error(text.replace("\r", " ").replace("\n", " "))


def one_shard(network, **settings):
    cluster = network.cluster(1, **{"timeout": "100s"} | settings)
    assert cluster.router("MSET", "mine", "my value", "theirs", "their value") == "OK"
    return cluster


def share_a_lane(cluster, commands):
    """Returns the replies to `commands`, which another client's GET follows on the lane before any is answered."""
    first, second, relay = cluster.client(), cluster.client(), cluster.relays["a"]
    assert second("PING") == "PONG" and first("FUNCTION", "LIST") == []
    link = relay.link_that_carried(b"MSET")
    link.requests.hold()
    # The router must read both in one turn: a command that comes much later than a script is kept back until that ends.
    cluster.router.freeze()
    first.write(frames(*commands, ("GET", "mine")))
    second.send("GET", "theirs")
    cluster.router.thaw()
    wait_until(lambda: b"theirs" in link.requests.waiting, "the other client's command is on the lane")
    ahead = link.requests.waiting.partition(b"theirs")[0]
    assert any(encode(*command) in ahead for command in GARBLED.values())
    link.requests.release()
    assert second.read() == b"their value"
    replies = [first.read() for _ in commands]
    assert first.read() == b"my value"
    assert not link.requests.source_closed
    return replies


@needs_redis(7, 0)
@pytest.mark.parametrize("name", GARBLED)
def test_a_line_break_in_an_error_shifts_no_reply(network, name):
    cluster = one_shard(network, relayed=True)
    assert share_a_lane(cluster, [GARBLED[name]]) == [on_one_line(own_error(cluster.shards["a"], GARBLED[name]))]


@needs_redis(7, 0)
def test_an_error_with_a_bare_line_feed_comes_as_one_line(client):
    assert client.raw("EVAL", '#!lua "a\\nb"\nreturn 1', 1, "k") == b"-ERR Unknown lua shebang option: a b\r\n"


@needs_redis(7, 0)
def test_a_line_break_in_a_transactions_error_shifts_no_reply(network):
    cluster = one_shard(network, relayed=True)
    *queued, reply = share_a_lane(cluster, [("MULTI",), ("INCR", "k"), GARBLED["flag"], ("INCR", "k"), ("EXEC",)])
    assert queued == ["OK", "QUEUED", "QUEUED", "QUEUED"]
    error = own_error(cluster.shards["a"], GARBLED["flag"])
    if "\n" in error:
        sent = f"*3\r\n:1\r\n-{error}\r\n:2"
        assert reply == on_one_line(f"ERR the command ran, but a script's error garbled its reply: {sent}")
    else:
        assert reply == [1, Error(error), 2]
    assert cluster.shards["a"]("GET", "k") == b"2"


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_pipeline_of_good_and_garbled_scripts_stays_in_step(network, protocol):
    cluster = one_shard(network)
    client = cluster.client(protocol=protocol)
    commands = [command for garbled in GARBLED.values() for command in (garbled, SCRIPT, ("INCR", "n"))] * 20
    replies = client.pipeline(commands)
    assert replies[::3] == [on_one_line(own_error(cluster.shards["a"], command)) for command in GARBLED.values()] * 20
    assert replies[1::3] == [1] * 120
    assert replies[2::3] == list(range(1, 121))


def test_the_fence_is_no_part_of_a_transaction(client, plain):
    commands = [("MULTI",), SCRIPT, ("EVAL", "return redis.error_reply('NO')", 1, "k"), ("INCR", "k"), ("EXEC",)]
    assert client.pipeline(commands, raw=True) == plain.pipeline(commands, raw=True)


@needs_redis(7, 0)
@pytest.mark.parametrize("commands", [
    pytest.param([SCRIPT, SCRIPT, ("GET", "mine")], id="pipeline"),
    pytest.param([("FUNCTION", "LOAD", "#!lua name=f\n"), ("GET", "mine")], id="function load"),
    pytest.param([("MULTI",), SCRIPT, ("EXEC",), ("GET", "mine")], id="transaction"),
])
def test_a_busy_shard_that_refuses_the_fence_too_stays_in_step(network, commands):
    cluster = one_shard(network, redis_args=["--busy-reply-threshold", 10], timeout="5s")
    client, shard = cluster.client(), cluster.shards["a"]
    assert client("FUNCTION", "LIST") == []
    shard.client().send("EVAL", "while true do end", 0)
    wait_until(lambda: shard("PING") != "PONG", "the shard is busy")
    refusals = [reply for reply in client.pipeline(commands) if reply not in ("OK", "QUEUED")]
    assert len(refusals) >= 2 and all("BUSY" in reply.text for reply in refusals)
    assert shard("SCRIPT", "KILL") == "OK"
    wait_until(lambda: shard("PING") == "PONG", "the shard is free")
    assert client.pipeline([SCRIPT, ("GET", "mine")]) == [1, b"my value"]


@pytest.mark.parametrize("script", [
    "return 1",
    "return redis.error_reply('NO')",
])
def test_scripts_run_on_a_shard_that_forbids_echo(network, script):
    cluster = one_shard(network, timeout="5s")
    assert cluster.shards["a"]("ACL", "SETUSER", "default", "-echo") == "OK"
    cluster.router.restart()  # a connection learns what is forbidden as it opens
    commands = [("EVAL", script, 1, "k"), ("GET", "mine")]
    expected = cluster.shards["a"].client().pipeline(commands, raw=True)
    assert cluster.client().pipeline(commands, raw=True) == expected


@needs_redis(7, 0)
def test_new_connections_do_not_each_repeat_the_kills_of_those_that_left(network):
    count = 100
    cluster = one_shard(network)
    shard = cluster.shards["a"]
    leaving, coming = ([cluster.client() for _ in range(count)] for _ in range(2))
    assert all(client("PING") == "PONG" for client in coming)
    before = shard.calls("client|kill")

    def wait_for_blocked(number):
        wait_until(lambda: shard.blocked_clients() == number, f"{number} clients are blocked")

    for client in leaving:
        client.send("BLPOP", "jobs", 0)
    wait_for_blocked(count)
    for client in leaving:
        client.close()
    wait_for_blocked(0)
    cluster.router.freeze()
    for client in coming:
        client.send("BLPOP", "jobs", 0)
    cluster.router.thaw()
    wait_for_blocked(count)

    assert shard.calls("client|kill") - before <= 2 * count
    shard("RPUSH", "jobs", *range(count))
    assert sorted(int(client.read()[1]) for client in coming) == list(range(count))


def test_a_lane_is_killed_on_a_shard_whose_socket_path_has_a_space(network):
    directory = network.directory()
    shard = network.start(Redis(directory, f"unix:{directory}/a b.sock", ["--slowlog-log-slower-than", 0]))
    client = network.router({"a": shard}, timeout="1s").client()
    wait_until(lambda: client("SET", "k", "first") == "OK", "the lane is open")
    shard.freeze()
    assert client("SET", "k", "older").startswith(f"ERR shard a ({shard.address}) timed out")
    shard.thaw()
    wait_until(lambda: client("SET", "k", "newer") == "OK", "the shard is back")
    assert shard("GET", "k") == b"newer"
    # CLIENT INFO gives no way to tell where such an address ends, and a kill with half of it matches nothing.
    kills = [entry for entry in shard("SLOWLOG", "GET", -1) if entry[3][:2] == [b"CLIENT", b"KILL"]]
    # As it enters the roster, a router tries the command on its own connection.
    kills = [entry for entry in kills if entry[3][4:] != [b"SKIPME", b"yes"]]
    assert kills
    for entry in kills:
        assert entry[3][4:] in ([], [b"ADDR", f"{directory}/a b.sock:0".encode()])


class SlowLink(contextlib.ExitStack):
    """Takes requests slowly. Unlike the relay it stores none, so the sender has to wait."""

    def __init__(self, target):
        super().__init__()
        self.passed = 0
        self._closed = threading.Event()
        self.callback(self._closed.set)
        self._listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        self._target = target
        self.address = address_of(self._listener)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                ends = [self.enter_context(self._listener.accept()[0]), self.enter_context(connect(self._target))]
                for carry in (self._carry_requests, self._carry_replies):
                    threading.Thread(target=carry, args=ends, daemon=True).start()

    def _carry_requests(self, near, far):
        with contextlib.suppress(OSError):
            while (data := near.recv(1 << 16)) and not self._closed.wait(0.005):
                far.sendall(data)
                self.passed += len(data)

    def _carry_replies(self, near, far):
        with contextlib.suppress(OSError):
            while data := far.recv(1 << 16):
                near.sendall(data)


def test_an_upload_that_outlasts_the_timeout_succeeds_with_a_request_behind_it(network):
    size = 48 << 20
    link = network.enter_context(SlowLink(network.redis().address))
    router = network.router({"a": link}, timeout="2s")
    uploader, other = router.client(), router.client()
    uploader.send("SET", "k", b"x" * size)
    wait_until(lambda: link.passed > 1 << 16, "the upload has begun")
    assert other("STRLEN", "k") == size
    assert uploader.read() == "OK"


def test_parts_of_split_replies_count_as_unread_output(network):
    cluster = network.cluster(2, timeout="100s", hot={"enabled": False})
    large, stuck = cluster.key_on("a"), cluster.key_on("b")
    greedy, other = cluster.client(), cluster.client()
    assert greedy("MSET", large, b"x" * (1 << 20), stuck, 1) == "OK"
    cluster.shards["b"].freeze()
    greedy.write(encode("MGET", large, stuck) * 300)
    wait_until(lambda: "of output are unread" in cluster.router.log(), "the client is closed")
    assert greedy.read_to_end() == b""
    cluster.shards["b"].thaw()
    assert other("GET", stuck) == b"1"


@pytest.mark.parametrize("ending, last", [(b"QUIT\r\n", b"+OK"), (b"*x\r\n", b"-ERR Protocol error")])
def test_a_client_that_sends_on_after_its_last_command_gets_its_replies(client, ending, last):
    value = b"x" * 10_000
    assert client("SET", "k", value) == "OK"
    client.write(encode("GET", "k") * 3000 + ending + encode("GET", "k") * 1_500_000)
    assert all(client.read() == value for _ in range(3000))
    assert client.read_raw().startswith(last)
    assert client.read_to_end() == b""


def test_a_second_signal_ends_the_wait_for_a_client_that_does_not_read(network):
    cluster = one_shard(network, timeout="1h")
    router, client = cluster.router, cluster.client()
    assert client("SETRANGE", "k", 30 << 20, "x") > 0
    client.send("GET", "k")
    client.line()
    router.process.send_signal(signal.SIGINT)
    wait_until(lambda: "stopping" in router.log(), "the first signal is taken")
    assert router.is_connected_to(client)
    router.stop(signal.SIGINT)
