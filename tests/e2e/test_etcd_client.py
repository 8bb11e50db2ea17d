"""The router's client of etcd, driven through tests/etcd/shell.cpp."""
import contextlib
import http.server
import json
import queue
import shutil
import subprocess
import threading

import pytest
import toml

from harness import program, wait_until
from harness.etcd import PASSWORD, PREFIX, USERNAME, EtcdAuthority
from harness.process import DIE_WITH_PARENT, environment
from harness.wait import PATIENCE

KEY = PREFIX + "key"


class Failure(Exception):
    """Its text begins with its kind."""


class Shell:
    def __init__(self, network, fleet, env=None):
        self.file = network.directory() / "treering.toml"
        self.file.write_text(toml.dumps({"fleet": fleet}))
        self.process = subprocess.Popen([*DIE_WITH_PARENT, program("treering-etcd-shell"), "--config", self.file],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment(env))
        self.outcomes, self._news = queue.Queue(), queue.Queue()
        self.reader = threading.Thread(target=self._read, daemon=True)
        self.reader.start()
        network.callback(self._close)

    def send(self, verb, first=None, *rest):
        print(json.dumps([verb, first, *rest]), file=self.process.stdin, flush=True)

    def __call__(self, *call):
        self.send(*call)
        kind, value = self.outcomes.get(timeout=PATIENCE)
        if kind != "result":
            raise Failure(f"{kind}: {value}")
        return value

    def write(self, key, value, *conditions, lease=0):
        return self("write", key, value, lease, conditions)

    def watch(self, after, first_only=False):
        self("watch", PREFIX, after, first_only)

    def follow(self, etcd):
        """Returns once a watch is under way."""
        self.watch(etcd.revision())
        revision = etcd.put(KEY, "followed")
        assert self.news()[3] == revision

    def news(self):
        return self._news.get(timeout=PATIENCE)

    def reload(self, fleet):
        self.file.write_text(toml.dumps({"fleet": fleet}))
        self("reload")

    def _read(self):
        for kind, value in map(json.loads, self.process.stdout):
            self._news.put(value) if kind == "news" else self.outcomes.put((kind, value))

    def _close(self):
        with self.process:
            self.process.stdin.close()
            self.reader.join(PATIENCE)
            assert self.process.wait(PATIENCE) == 0
        assert self._news.empty()


class Impostor(http.server.ThreadingHTTPServer):
    """Gives its replies in turn, each a status, headers and a body. For None it hangs up."""

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.server.paths.append(self.path)
            reply = self.server.replies.pop(0)
            self.close_connection = reply is None
            if reply:
                status, headers, body = reply
                self.send_response(status)
                for header in {"Content-Length": len(body), **headers}.items():
                    self.send_header(*header)
                self.end_headers()
                with contextlib.suppress(OSError):
                    self.wfile.write(body)

    def __init__(self, network, *replies):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.replies, self.paths = list(replies), []
        self.url = f"http://127.0.0.1:{self.server_port}"
        network.enter_context(self)
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        network.callback(self.shutdown)


def fails(pattern):
    return pytest.raises(Failure, match=f"^{pattern}")


def test_a_write_happens_only_if_its_conditions_hold(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    first = shell.write(KEY, "1", [KEY, "created", 0])
    assert shell.write(KEY, "no", [KEY, "created", 0]) is None
    second = shell.write(KEY, "2", [KEY, "modified", first])
    assert shell.write(KEY, "no", [KEY, "created", first], [KEY, "modified", first]) is None
    assert etcd.items() == {KEY: ("2", first, second, 0)}
    assert shell.write(KEY, None, [KEY, "created", first]) == second + 1
    assert etcd.items() == {}


def test_a_read_gives_the_keys_under_the_prefix_exactly(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    assert (shell("read", PREFIX), shell("count", PREFIX)) == ([1, []], 0)
    values = {f"{PREFIX}{number}": value for number, value in enumerate(["", "a", "a\0", "é\n", "x" * 1_000_000])}
    for key, value in {**values, "/treering": "before", "/treering0": "after"}.items():
        shell.write(key, value)
    assert {key: item.value for key, item in etcd.items(PREFIX).items()} == values
    assert shell("read", PREFIX) == [etcd.revision(), [[key, *item] for key, item in etcd.items(PREFIX).items()]]
    assert (shell("count", PREFIX), shell("count", "")) == (5, 7)


def test_a_key_lasts_as_long_as_its_lease(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    lease = shell("grant", 600)
    shell.write(KEY, "1", lease=lease)
    assert etcd.items()[KEY].lease == lease == shell("read", KEY)[1][0][4]
    assert shell("keep_alive", lease)
    shell("revoke", lease)
    shell("revoke", lease)
    assert etcd.get(KEY) is None
    assert not shell("keep_alive", lease)
    with fails("unreachable: .*the lease has ended"):
        shell.write(KEY, "1", lease=lease)

    short = shell("grant", 2)
    shell.write(KEY, "1", lease=short)
    wait_until(lambda: etcd.get(KEY) is None, "the lease runs out")


def test_a_watch_gives_each_later_change_in_order(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    start = etcd.put(KEY, "seen")
    etcd.put(KEY, "x" * 500_000)
    shell.watch(start)
    etcd.put("/other", "1")
    etcd.delete(KEY)
    assert shell.news() == [KEY, "x" * 500_000, start, start + 1, 0]
    assert shell.news() == [KEY, "", 0, start + 3, 0]


def test_a_watch_that_its_callback_destroys_says_no_more(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    for value in "abc":
        etcd.put(KEY, value)
    shell.watch(0, first_only=True)
    assert shell.news()[1] == "a"
    shell.follow(etcd)


def test_a_watch_ends_rather_than_miss_a_compacted_deletion(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    start = etcd.put(KEY, "1")
    etcd.delete(KEY)
    etcd.compact()
    shell.watch(start)
    assert shell.news() == "ended"
    shell.follow(etcd)


def test_a_watch_ends_when_etcd_dies_or_has_lost_its_data(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    shell.follow(etcd)
    revision = etcd.revision()
    etcd.kill()
    assert shell.news() == "ended"
    with fails(f"unreachable: etcd {etcd.url}: Connection refused"):
        shell.write(KEY, "1")
    etcd.wipe()
    shell.watch(revision)
    assert shell.news() == "ended"


def test_a_member_with_no_leader_ends_its_watches_and_takes_no_write(network):
    cluster = network.etcd_cluster()
    shell = Shell(network, cluster.members[0].fleet())
    shell.follow(cluster)
    for member in cluster.members[1:]:
        member.kill()
    assert shell.news() == "ended"
    with fails("unreachable: .*no leader"):
        shell.write(KEY, "1")


def test_calls_leave_a_member_that_is_dead_or_frozen(network):
    cluster = network.etcd_cluster(auth=True)
    leader = cluster.leader()
    follower = next(member for member in cluster.members if member is not leader)
    shell = Shell(network, cluster.fleet(etcd=[f"http://{network.address()}", follower.url, leader.url]))
    assert shell.write(KEY, "1")
    shell.follow(leader)
    follower.freeze()
    assert shell("count", PREFIX) == 1
    assert shell.news() == "ended"
    assert shell.write(KEY, "2")
    shell.follow(leader)


def test_a_write_that_may_have_happened_is_not_sent_again(network):
    etcd, frozen = network.etcd(), network.etcd()
    closing = Impostor(network, (200, {}, b'{"header":{}}'), None, None)
    frozen.freeze()
    shell = Shell(network, etcd.fleet(etcd=[closing.url, frozen.url, etcd.url]))
    shell("count", PREFIX)
    with fails("unknown: .*closed with no reply"):
        shell.write(KEY, "1")
    with fails("unknown: .*no answer in 2000 ms"):
        shell.write(KEY, "1")
    assert closing.paths == ["/v3/kv/range", "/v3/kv/txn"]
    assert etcd.items() == {}
    assert shell.write(KEY, "1")


def test_shutting_fails_present_and_later_calls_and_ends_watches(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet())
    shell.follow(etcd)
    etcd.freeze()
    shell.send("write", KEY, "1", 0, [])
    shell("shut")
    assert shell.outcomes.get(timeout=PATIENCE) == ("unknown", f"etcd {etcd.url}: the router is stopping")
    assert shell.news() == "ended"
    with fails("unreachable: .*stopping"):
        shell.write(KEY, "1")
    shell.watch(0)
    assert shell.news() == "ended"


def test_a_lost_token_is_renewed(network):
    etcd = network.etcd(auth=True)
    shell = Shell(network, etcd.fleet())
    shell.follow(etcd)
    etcd.call("auth/user/changepw", name=USERNAME, password=PASSWORD)  # which ends the user's tokens
    assert shell.write("/treering/other", "1") == shell.news()[3]
    etcd.restart()
    assert shell.news() == "ended"
    shell.follow(etcd)


def test_a_password_may_be_set_before_etcd_asks_for_it(network):
    etcd = network.etcd()
    shell = Shell(network, etcd.fleet(username=USERNAME, password=PASSWORD))
    assert shell.write(KEY, "1")
    etcd.require_password()
    assert shell.write(KEY, "2")


def test_bad_credentials_are_refused_until_they_are_reloaded(network):
    etcd = network.etcd(auth=True)
    shell = Shell(network, {"etcd": etcd.url})
    with fails("refused: .*set username and password"):
        shell("read", PREFIX)
    shell.reload(etcd.fleet(password="hush"))
    with fails("refused: .*invalid user ID or password") as failure:
        shell("read", PREFIX)
    assert "hush" not in str(failure.value)
    shell.reload(etcd.fleet())
    assert shell.write(KEY, "1")
    with fails("refused: .*permission denied"):
        shell.write("/other", "1")


def test_tls_checks_both_sides(network):
    etcd = network.etcd(auth=True, tls=True)
    shell = Shell(network, etcd.fleet())
    shell.follow(etcd)
    stranger = EtcdAuthority(network.directory())
    for settings, cause in [({"ca_file": stranger.file}, "certificate problem"),
                            ({"etcd": etcd.url.replace("127.0.0.1", "localhost")}, "host name"),
                            (etcd.authority.issue("named"), "common name")]:
        with fails(f"refused: .*{cause}"):
            Shell(network, etcd.fleet(**settings))("read", PREFIX)
    # etcd's alert can be lost when it closes the connection.
    with fails("(refused|unreachable): "):
        Shell(network, etcd.fleet(**stranger.issue_nameless("client")))("read", PREFIX)


def test_certificates_are_read_at_a_reload_and_only_then(network):
    etcd = network.etcd(tls=True)
    trusted = shutil.copy(etcd.authority.file, network.directory())
    shell = Shell(network, etcd.fleet(ca_file=trusted))
    assert shell("count", PREFIX) == 0
    shutil.copy(EtcdAuthority(network.directory()).file, trusted)
    etcd.restart()
    assert shell.write(KEY, "1")
    shell("reload")
    with fails("refused: .*certificate problem"):
        shell.write(KEY, "2")


def test_no_proxy_is_used_and_no_redirect_followed(network):
    other = Impostor(network)
    redirecting = Impostor(network, (307, {"Location": other.url}, b""))
    shell = Shell(network, {"etcd": redirecting.url},
                  {"http_proxy": other.url, "ALL_PROXY": other.url, "no_proxy": "", "NO_PROXY": ""})
    with fails("refused: .*HTTP status 307"):
        shell("read", PREFIX)
    assert other.paths == []


def test_a_reply_that_is_not_etcds_is_a_failure(network):
    bodies = [b"", b"<html>", b"{}", b"[" * 100_000 + b"]" * 100_000, b'{"header":{"revision":"x"}}',
              b'{"header":{},"kvs":1}', b'{"header":{},"kvs":[{"key":"!"}]}']
    server = Impostor(network, *((200, {}, body) for body in [*bodies, b" " * (17 << 20)]))
    shell = Shell(network, {"etcd": server.url})
    for cause in ["not from etcd"] * len(bodies) + ["larger than 16 MB"]:
        with fails(f"unreachable: .*{cause}"):
            shell("read", PREFIX)
