"""Passwords on both sides, who may do what, and where secrets must not show."""
import json
import re
import shutil
import subprocess
import urllib.request
from pathlib import Path

import pytest

from harness import Error, Router, encode, run
from harness.guarded import signed_in, use_every_feature
from harness.process import DIE_WITH_PARENT
from harness.redis_server import HAS_7_0
from harness.versions import like_7_0, needs_redis

USER, ADMIN, BACKEND = "user-s3cret", "admin-s3cret", "backend-s3cret"
NOAUTH = Error("NOAUTH Authentication required.")
PAGE = Path(__file__).parents[2] / "docs" / "security.md"
ADMINISTRATION = [("RING", "WEIGHT", "a", 2, "DRY-RUN"), ("RING", "JSON", "REMOVE", "a"), ("RING", "ABORT"),
                  ("RING", "ADD", "z"), ("CLIENT", "KILL", "ID", 999999), ("MONITOR",)]


def refused(reply):
    return isinstance(reply, Error) and reply.startswith("NOPERM")


@pytest.fixture(scope="module")
def guarded(shared_network):
    return shared_network.cluster(2, password=USER, admin_password=ADMIN, deny=["KEYS", "config get", "Script"],
                                  timeout="30s")


@like_7_0
@pytest.mark.parametrize("commands", [
    [("PING",), ("GET", "k"), ("MULTI",), ("HELLO",), ("HELLO", 3), ("HELLO", 4), ("AUTH",), ("AUTH", 1, 2, 3)],
    [("AUTH", ""), ("AUTH", USER[:-1]), ("AUTH", USER + "\0"), ("AUTH", "other", USER), ("AUTH", "DEFAULT", USER)],
    [("HELLO", 3, "AUTH", "default", "wrong"), ("HELLO", 3, "AUTH", "default"), ("HELLO", 2, "SETNAME", "x")],
    [("AUTH", USER), ("GET", "k"), ("AUTH", "wrong"), ("ACL", "WHOAMI")],
    [("AUTH", "default", USER), ("MULTI",), ("RESET",)],
    [("AUTH", USER), ("SUBSCRIBE", "news"), ("RESET",)],
], ids=["strangers", "wrong", "hello", "right", "reset", "reset-subscribed"])
def test_signing_in_answers_as_redis_does(network, guarded, commands):
    commands = [*commands, ("PING",)]
    assert guarded.client().pipeline(commands) == network.redis("--requirepass", USER).client().pipeline(commands)


@pytest.mark.parametrize("name, password", [("default", USER), ("admin", ADMIN)])
def test_hello_signs_in_and_reset_signs_out(guarded, name, password):
    client = guarded.client()
    assert client("HELLO", 3, "AUTH", name, password, "SETNAME", "me")[b"proto"] == 3
    assert client.pipeline([("ACL", "WHOAMI"), ("RESET",), ("GET", "k")]) == [name.encode(), "RESET", NOAUTH]
    assert client("AUTH", "admin", USER).startswith("WRONGPASS")


@needs_redis(7, 0)
def test_no_command_of_redis_runs_before_auth(guarded, plain):
    client = guarded.client()
    entries = [entry for command in plain("COMMAND") for entry in command[9] or [command]]
    for name, arity, *_ in [*entries, (b"ring", 2), (b"no.such", 1)]:
        words = name.split(b"|")
        if name not in (b"auth", b"hello", b"quit", b"reset", b"post", b"host:"):
            count = 4 if name.startswith(b"command|getkeys") else abs(arity)  # newer versions need fewer than 7.0
            assert client(*words, *[1] * (count - len(words))) == NOAUTH, name
    assert guarded.contents() == {}


@pytest.mark.parametrize("start", [b"*11\r\n", b"*2\r\n$4\r\nAUTH\r\n$16385\r\n", b"x" * 17000], ids=len)
def test_a_stranger_may_send_little(guarded, start):
    client = guarded.client()
    client.write(start)
    assert re.fullmatch(rb"-ERR Protocol error: .*unauthenticated.*\r\n", client.read_to_end())


def test_a_large_request_may_follow_auth_at_once(guarded):
    assert guarded.client().pipeline([("AUTH", USER), ("ECHO", "x" * 100_000)]) == ["OK", b"x" * 100_000]


def test_administration_needs_the_admin_password_where_there_is_one(guarded):
    user = signed_in(guarded.router, USER)
    assert all(map(refused, user.pipeline(ADMINISTRATION)))
    for command in ADMINISTRATION:
        queued, result = user.pipeline([("MULTI",), command, ("EXEC",)])[1:]
        assert isinstance(queued, Error) or refused(result[0])
    assert json.loads(user("RING", "JSON", "STATUS"))["state"] == "stable"
    for credentials in ((ADMIN,), ("admin", ADMIN)):
        assert not any(map(refused, signed_in(guarded.router, *credentials).pipeline(ADMINISTRATION)))


def test_the_admin_program_with_the_users_password_is_not_logged_as_a_guess(network):
    router = network.cluster(1, password=USER, admin_password=ADMIN).router
    assert run("treering-admin", "-p", router.port, "-a", USER, "status").returncode == 0
    assert router("AUTH", "guess").text.startswith("WRONGPASS")
    router.stop()
    assert router.log().count("gave a wrong password") == 1


def test_an_admin_password_alone_leaves_the_data_open(network):
    client = network.cluster(1, admin_password=ADMIN).client()
    assert client("SET", "k", 1) == "OK"
    assert client("AUTH", "default", "anything") == "OK"
    assert all(map(refused, client.pipeline(ADMINISTRATION)))


@pytest.fixture
def host():
    """Makes hosts: network namespaces that end with the test. Each is the prefix of a command that runs there."""
    if not shutil.which("ip") or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode != 0:
        pytest.skip("a client on another host needs the ip program, and the right to make a network namespace")
    holders = []

    def make():
        holders.append(subprocess.Popen([*DIE_WITH_PARENT, "unshare", "--net", "sh", "-c", "echo; exec cat"],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        holders[-1].stdout.readline()
        return ["nsenter", "--net", "--target", str(holders[-1].pid)]
    yield make
    for holder in holders:
        holder.communicate()


def test_with_no_admin_password_only_this_host_administers(network, host):
    here, there = host(), host()
    link = subprocess.run([*here, "ip", "link", "add", "wire", "type", "veth", "peer", "wire", "netns", there[-1]],
                          capture_output=True, text=True)
    if link.returncode != 0:
        pytest.skip(f"two network namespaces cannot be linked: {link.stderr}")
    for prefix, address in ((here, "192.0.2.1/24"), (there, "192.0.2.2/24")):
        subprocess.run([*prefix, "ip", "-batch", "-"], check=True, text=True,
                       input=f"address add {address} dev wire\nlink set wire up\nlink set lo up\n")
    router = Router(network.directory(), {"listen": "0.0.0.0:7379", "password": USER,
                                          "shard": [{"name": "a", "address": network.redis(host="unix").address}]})
    router.command = [*here, *router.command]
    network.start(router)

    def ask(prefix, *command):
        return subprocess.run([*prefix, "redis-cli", "-h", "192.0.2.1", "-p", "7379", "-a", USER, *map(str, command)],
                              capture_output=True, text=True, timeout=30).stdout
    assert ask(there, "SET", "k", 1) == "OK\n"
    for command in ADMINISTRATION:
        assert re.match("NOPERM .* own host", ask(there, *command))
    assert ask(here, "CLIENT", "KILL", "ID", 999999) == "0\n"


@pytest.mark.parametrize("where", ["127.0.0.1", "unix"])
def test_with_no_admin_password_a_local_client_administers(network, where):
    router = network.cluster(2, listen=network.address(where)).router
    assert not any(map(refused, router.client().pipeline(ADMINISTRATION)))


@pytest.mark.parametrize("listen, settings, starts", [
    ("0.0.0.0:7379", {}, False), ("127.0.0.1:7379,[::]:7380", {}, False),
    ("0.0.0.0:7379", {"TREERING_ADMIN_PASSWORD": ADMIN}, False), ("0.0.0.0:7379", {"TREERING_PASSWORD": ""}, False),
    ("0.0.0.0:7379", {"TREERING_PASSWORD": USER}, True), ("0.0.0.0:7379", {"TREERING_PROTECTED_MODE": "no"}, True),
    ("localhost:7379,[::1]:7380,unix:/run/treering.sock", {}, True)])
def test_protected_mode_keeps_an_open_router_on_this_host(listen, settings, starts):
    result = run("treering", "--check", "--local", 1, env={"TREERING_LISTEN": listen, **settings})
    assert (result.returncode, "protected_mode = false" in result.stderr) == ((0, False) if starts else (1, True))


@pytest.mark.parametrize("command", [("keys", "*"), ("CONFIG", "get", "dir"), ("SCRIPT", "FLUSH")], ids=str)
def test_a_denied_command_is_refused_and_dooms_its_transaction(guarded, command):
    client = signed_in(guarded.router, ADMIN)
    alone, _, _, queued, result = client.pipeline([command, ("MULTI",), ("SET", "k", 1), command, ("EXEC",)])
    assert refused(alone) and refused(queued) and result.startswith("EXECABORT")
    assert client.pipeline([("EXISTS", "k"), ("CONFIG", "RESETSTAT")]) == [0, "OK"]


@pytest.mark.parametrize("head", [b"POST / HTTP/1.1\r\n", b"PUT / HTTP/1.1\r\nhost: localhost\r\n"])
def test_an_http_request_runs_nothing(cluster, head):
    client = cluster.client()
    client.write(head + b"\r\nSET k 1\r\n" + encode("SET", "k", 1))
    assert b"+OK" not in client.read_to_end()
    assert cluster.contents() == {}


@pytest.mark.parametrize("form", ["file", "variable", "variable for a file"])
def test_passwords_come_from_files_and_the_environment(network, tmp_path, form):
    files = {}
    for name, text in (("PASSWORD", USER), ("ADMIN_PASSWORD", ADMIN + "\r\n"), ("BACKEND_PASSWORD", BACKEND + "\n")):
        (tmp_path / name).write_bytes(text.encode())
        files[name] = str(tmp_path / name)
    settings = {
        "file": {"password_file": files["PASSWORD"], "admin_password_file": files["ADMIN_PASSWORD"],
                 "backend": {"password_file": files["BACKEND_PASSWORD"]}},
        "variable": {"password": "old", "env": {f"TREERING_{name}": Path(files[name]).read_text().strip()
                                                for name in files}},
        "variable for a file": {"password": "old", "env": {f"TREERING_{name}_FILE": files[name] for name in files}}}
    router = network.cluster(1, redis_args=("--requirepass", BACKEND), **settings[form]).router
    assert router("AUTH", "old").startswith("WRONGPASS")
    assert signed_in(router, USER)("SET", "k", 1) == "OK"
    assert signed_in(router, "admin", ADMIN)("GET", "k") == b"1"


@pytest.mark.parametrize("shard_args, backend, cause", [
    (("--requirepass", BACKEND), {}, "needs a password"),
    (("--requirepass", BACKEND), {"password": USER}, "WRONGPASS"),
    ((), {"password": BACKEND}, "without any password"),
    (("--rename-command", "AUTH", ""), {"password": BACKEND}, "unknown command")])
def test_a_shard_that_refuses_the_router_says_why(network, shard_args, backend, cause):
    cluster = network.cluster(1, redis_args=shard_args, backend=backend)
    reply = cluster.router("GET", "k")
    assert cluster.blames("a", reply) and cause in reply.text
    cluster.router.stop()
    assert "s3cret" not in reply.text + cluster.router.log()


def documented_acl():
    """The rules of the page's ACL SETUSER example, behind the password."""
    return re.search(r"ACL SETUSER treering on >\S+ (.*?)\n\n", PAGE.read_text(), re.S)[1].split()


@pytest.mark.parametrize("login", ["requirepass", "acl"])
def test_everything_works_on_guarded_shards_and_no_secret_shows(network, login):
    own = "own-s3cret" if login == "acl" else BACKEND
    servers = [network.redis("--requirepass", own) for _ in range(4)]
    *shards, newcomer = direct = [signed_in(server, own) for server in servers]
    backend = {"password": BACKEND}
    if login == "acl":
        backend["username"] = "treering"
        application = "+get +mget +rpush +blpop +fcall +strlen".split()
        rules = [rule for rule in documented_acl() + application if HAS_7_0 or not rule.startswith(("+f", "+pexp"))]
        for shard in direct:
            assert shard("ACL", "SETUSER", "treering", "on", f">{BACKEND}", *rules) == "OK"
    state, metrics = network.directory(), network.address()
    router = network.router(dict(zip("abc", servers)), password=USER, admin_password=ADMIN, backend=backend,
                            state_dir=str(state), log_level="debug", timeout="30s", metrics={"listen": metrics})
    monitor = signed_in(router, ADMIN)
    assert monitor("MONITOR") == "OK"
    for shard in direct:
        assert shard("CONFIG", "SET", "slowlog-log-slower-than", 0) == "OK"
        assert shard("CONFIG", "SET", "slowlog-max-len", 10**6) == "OK"

    use_every_feature(lambda: signed_in(router, USER), lambda *args: router.admin("-a", ADMIN, *args), shards, newcomer)
    client, keys = signed_in(router, USER), [f"apart:{n}" for n in range(20)]
    transaction = [("WATCH", *keys), ("MULTI",), *(("SET", key, key) for key in keys), ("EXEC",)]
    assert client.pipeline(transaction)[-1] == ["OK"] * len(keys)
    assert all(shard("EXISTS", *keys) for shard in shards)
    assert [shard("ACL", "LOG") for shard in direct] == [[]] * 4
    logged = b"".join(shard.raw("SLOWLOG", "GET", -1) for shard in direct)
    assert b"local function send" in logged and BACKEND.encode() not in logged

    client = signed_in(router, "admin", ADMIN)
    client.pipeline([("AUTH", "wrong-s3cret"), ("MULTI",), ("AUTH", ADMIN), ("EXEC",),
                     ("HELLO", 2, "AUTH", "admin", ADMIN), ("ECHO", "the end")])
    shown = client.pipeline([("INFO", "everything"), ("CONFIG", "GET", "*"), ("CLIENT", "LIST"), ("RING", "STATUS")])
    while "the end" not in str(shown[-1]):
        shown.append(monitor.read())
    shown.append(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{metrics}/metrics").read())
    shown.append(run("treering", "--check", "--config", router.config_file).stdout)
    assert "# admin_password is set" in shown[-1]
    router.stop()
    shown += [router.log(), *(file.read_bytes() for file in state.iterdir())]
    assert [text for text in map(str, shown) if "s3cret" in text] == []


def test_the_documented_permissions_are_enough_to_rename_across_shards(network):
    rules = [rule for rule in documented_acl() if HAS_7_0 or not rule.startswith(("+f", "+pexpiretime"))]
    cluster = network.cluster(2, redis_args=["--user", "treering", "on", f">{BACKEND}", *rules],
                              backend={"username": "treering", "password": BACKEND})
    a, b = cluster.key_on("a"), cluster.key_on("b")
    assert cluster.client().pipeline([("SET", a, "v", "EX", 5000), ("RENAME", a, b)]) == ["OK", "OK"]
    assert cluster.shards["b"]("GET", b) == b"v"
    assert [shard("ACL", "LOG") for shard in cluster.shards.values()] == [[], []]


def test_a_slow_sign_in_shows_no_password_in_the_slowlog(network):
    shard = network.redis()
    shard.freeze()
    router = network.router({"a": shard}, password=USER, timeout="50ms")
    client = router.client()
    assert client("HELLO", 3, "AUTH", "default", USER)[b"proto"] == 3  # it waits for the shard's version
    assert [b"HELLO", b"(redacted)"] in [entry[3] for entry in client("SLOWLOG", "GET")]
