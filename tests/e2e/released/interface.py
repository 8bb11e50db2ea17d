"""Takes a build through the states in which its answers differ, and notes all that a script could depend on.

The notes are facts under headings. A fact is one word, such as `shards[].name:string` or `hot.lease="1s"`. The same
steps run on a release, to capture it, and on the present build, which must give every fact again. So steps and
settings may be added here, for what a later release brings, but none may be changed.
"""
import http.client
import json
import re
import signal
import subprocess
import textwrap
from collections import defaultdict

import toml

from harness import Error, program, run, wait_until
from harness.certificates import Authority
from harness.changes import Changing
from harness.fleet import Fleet
from harness.hot import LONG_LEASE, read_until
from harness.process import DIE_WITH_PARENT, environment
from harness.wait import PATIENCE
from harness.watched import metrics

JSON_TYPES = {dict: "object", list: "array", str: "string", bytes: "string", int: "integer", float: "number",
              bool: "boolean"}
PASSED_ON = "INFO, from shards of Redis 7.0"
COUNTED = ("shards[].keys:integer", "shards[].ops_per_second:integer")
PACED = ("state=moving", "move.seconds_left:integer")

SETTINGS = {
    "listen": ["127.0.0.1:7001", "unix:/run/treering.sock"], "socket_mode": "0660", "threads": 3, "timeout": "750ms",
    "state_dir": "state", "password": "secret", "admin_password": "other", "protected_mode": False,
    "deny": ["KEYS", "CONFIG|GET"], "reserved_db": 14, "default_db": 2, "cross_shard": "split", "log_level": "warn",
    "ring": {"placement": "ketama", "hash": "murmur", "hash_tag": "[]", "colocate": ["rq:", "bull:"]},
    "hot": {"enabled": False, "threshold": 9, "fanout": 3, "lease": "2m", "max_value": "64kb", "memory": "8mib"},
    "backend": {"username": "router", "password": "secret", "sentinel_username": "watcher",
                "sentinel_password": "secret", "tls": True, "ca_file": "authority.crt", "cert_file": "own.crt",
                "key_file": "own.key"},
    "tls": {"cert_file": "own.crt", "key_file": "own.key", "ca_file": "authority.crt"},
    "limits": {"clients": 500, "memory": "1gb", "auth_timeout": "1h", "request_size": "2mb", "arguments": 1000,
               "requests_in_flight": 10, "unread_output": 1048576, "gather_size": "3mb"},
    "metrics": {"listen": "127.0.0.1:7002", "slowlog_threshold": "5ms"},
    "fleet": {"etcd": ["https://127.0.0.1:7003"], "name": "blue", "username": "router", "password": "secret",
              "ca_file": "authority.crt", "cert_file": "own.crt", "key_file": "own.key", "lease": "7s",
              "fence_after": "900ms"},
    "shard": [{"name": "a", "address": "127.0.0.1:7004", "weight": 1.5, "username": "own", "password": "secret"},
              {"name": "b", "sentinels": ["127.0.0.1:7005"], "primary": "main"}, {"address": "[::1]:7006"}],
}
FLAGS = ("--shard a=127.0.0.1:7004 --shard 127.0.0.1:7005 --listen 127.0.0.1:7001 --listen unix:/run/treering.sock "
         "--threads 3 --timeout 2s --state-dir state --log-level debug --fleet-etcd http://127.0.0.1:7003 "
         "--fleet-name blue").split()
POOL = "alpha: {listen: '127.0.0.1:7001', redis: true, preconnect: true, servers: ['127.0.0.1:7004:1 a']}\n"


class Facts(defaultdict):
    """A set of facts for each heading."""

    def __init__(self):
        super().__init__(set)

    def text(self):
        def lines(facts):
            return textwrap.fill(" ".join(sorted(facts)), 120, initial_indent="  ", subsequent_indent="  ",
                                 break_long_words=False, break_on_hyphens=False)
        return "".join(f"{heading}\n{lines(facts)}\n" for heading, facts in self.items() if facts)

    @classmethod
    def read(cls, path):
        facts = cls()
        for heading, words in re.findall(r"^(\S.*)\n((?: .*\n)+)", path.read_text(), re.M):
            facts[heading] = set(words.split())
        return facts

    def missing_from(self, other):
        """A field that is null has no type to keep, so its fact is its path alone."""
        lost = {heading: sorted(facts - other[heading] - {fact.partition(":")[0] for fact in other[heading]})
                for heading, facts in self.items()}
        return {heading: facts for heading, facts in lost.items() if facts}


def as_text(word):
    return word.decode() if isinstance(word, bytes) else word


def shape(value, path=""):
    """The path and the type of everything in a JSON document or a RESP3 reply."""
    assert not isinstance(value, Error), value
    facts = {path if value is None else f"{path or '.'}:{JSON_TYPES[type(value)]}"}
    if isinstance(value, dict):
        for name, inner in value.items():
            name = as_text(name)
            facts |= shape(inner, f"{path}.{name}".lstrip("."))
            if name in ("state", "health", "outcome", "placement", "fault"):
                facts.add(f"{name}={as_text(inner)}")
    if isinstance(value, list):
        facts = facts.union(*(shape(inner, path + "[]") for inner in value))
    return facts


def info_fields(server, *sections):
    text = server("INFO", *sections).decode()
    return set(re.findall(r"^(?!errorstat_)(\w+):", text, re.M)) | {f"#{name}" for name in re.findall(r"# (\w+)", text)}


def metric_facts(text):
    facts = {f"{name}:{kind}" for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.M)}
    for name, labels in re.findall(r"^(\w+)\{(.*)\} ", text, re.M):
        names = ",".join(sorted(re.findall(r'(\w+)="', labels)))
        facts.add(f"{name}{{{names}}}")
    return facts | set(re.findall(r'\ble="[^"]+"', text))


class Observer:
    """Asks one router, and notes each answer under the name of the present `state`."""

    def __init__(self, facts, router, state):
        self.facts, self.router, self.state = facts, router, state

    def note(self, source, facts):
        self.facts[f"{self.state}: {source}"] |= facts

    def ring(self, verb, *words):
        """In JSON and in RESP3, so the command runs twice."""
        self.note(f"RING JSON {verb}", shape(json.loads(self.router("RING", "JSON", verb, *words))))
        self.note(f"RING {verb}", shape(self.router.client(protocol=3)("RING", verb, *words)))

    def admin(self, verb, *words):
        result = self.router.admin("--json", verb, *words)
        options = [word for word in words if str(word).startswith("--")]
        self.note_output(" ".join([verb, *options]), result.returncode, result.stdout)

    def note_output(self, verb, status, output):
        self.note(f"treering-admin --json {verb}", shape(json.loads(output)) | {f"exit={status}"})

    def status(self, *awaited):
        """Asks until each form of the answer has these facts, which can take a moment to hold."""
        def ask():
            once = Observer(Facts(), self.router, self.state)
            once.ring("STATUS")
            once.admin("status")
            return all(facts >= set(awaited) for facts in once.facts.values()) and once.facts
        self.facts.update(wait_until(ask, f"the status has {awaited}"))

    def http(self):
        for path in ("/metrics", "/healthz", "/readyz"):
            connection = http.client.HTTPConnection(self.router.settings["metrics"]["listen"], timeout=PATIENCE)
            connection.request("GET", path)
            response = connection.getresponse()
            text = response.read().decode()
            connection.close()
            facts = metric_facts(text) if path == "/metrics" else {text.strip()} if response.status == 200 else set()
            self.note(path, facts | {f"status={response.status}"})


def observe_lone_router(network, facts):
    ring = Changing(network, metrics={"listen": network.address()}, hot={"lease": LONG_LEASE})
    see = Observer(facts, ring.router, "lone")
    see.status(*COUNTED)
    see.http()
    see.ring("LOCATE", "key:1")
    see.ring("KEYS", "MSET", "k", "v")
    see.ring("COMMANDS")
    see.note("commands that are served", {name.decode().replace(" ", "|") for name, _, _, route
                                          in ring.router("RING", "COMMANDS") if route != b"refuse"})
    see.admin("wait")
    see.admin("remove", "nobody")
    see.admin("no-such-verb")
    of_router, of_shard = info_fields(ring.router), info_fields(ring.shards["a"])
    see.note("INFO", of_router - of_shard)
    see.note(PASSED_ON, of_router & of_shard)

    see.state = "dry run"
    newcomer = ring.spare("c").address
    see.ring("ADD", "c", newcomer, "WEIGHT", 2, "RATE", 10, "SCRIPTS-DECLARE-KEYS", "DRY-RUN")
    see.ring("REMOVE", "a", "NO-MOVE", "DRY-RUN")
    see.ring("WEIGHT", "a", 2, "DRY-RUN")
    see.admin("add", "c", newcomer, "--weight", 2, "--dry-run")

    see.state = "moving"
    see.admin("add", "c", newcomer, "--rate", 2, "--detach")
    see.status(*COUNTED, *PACED)
    see.http()
    interrupt_wait(see)
    see.state = "paused"
    ring.shards["c"].configure({"maxmemory": 1})
    wait_until(lambda: ring.router("EXISTS", *ring.keys) and ring.status()["move"]["paused"], "the move is paused")
    see.note("RING JSON STATUS", shape(ring.status()["move"], "move"))
    ring.shards["c"].configure({"maxmemory": 0})

    see.state = "changed"
    see.admin("abort")
    see.admin("weight", "a", 1.5, "--scripts-declare-keys")
    see.admin("remove", "b", "--no-move")
    see.note("RING JSON ADD", shape(ring.ask("ADD", "c", newcomer, "RATE", 1)))
    see.note("RING JSON ABORT", shape(ring.ask("ABORT")))
    ring.ended()
    see.status(*COUNTED)


def interrupt_wait(see):
    """Ctrl-C counts as a detach only once the verb follows the move, which shows in a second request for the status."""
    def asked():
        series = 'treering_command_requests_total{command="ring"} '
        return next(int(line.removeprefix(series)) for line in metrics(see.router) if line.startswith(series))
    before = asked()
    command = [*DIE_WITH_PARENT, program("treering-admin"), "-p", str(see.router.port), "--json", "wait"]
    with subprocess.Popen(command, env=environment({}), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as admin:
        try:
            wait_until(lambda: asked() >= before + 2, "treering-admin follows the move")
        finally:
            admin.send_signal(signal.SIGINT)
        output = admin.communicate(timeout=PATIENCE)[0]
    see.note_output("wait, with Ctrl-C", admin.returncode, output)


def observe_hot_keys(network, facts):
    cluster = network.cluster(3, hot={"lease": LONG_LEASE}, timeout="30s")
    see, client = Observer(facts, cluster.router, "hot"), cluster.client()
    assert client("SET", "hot", "value") == "OK"

    def seen_with_copies():
        """A key cools when it is not read, so every answer is asked for again until each has shown a copy."""
        see.ring("HOT", 5)
        see.ring("LOCATE", "hot")
        see.admin("hot", 5)
        see.admin("locate", "hot", "cold")
        see.admin("top", "--count", 1, "--interval", 0.1)
        return all(any("copies[]" in fact for fact in found) for name, found in facts.items() if name[:4] == "hot:")
    read_until(client, ("GET", "hot"), b"value", lambda: b'"copies":["' in client("RING", "JSON", "HOT")
               and seen_with_copies(), "the key has copies")


def observe_faults(network, facts):
    absent = [{"name": "a", "address": network.address()}]
    router = network.router(shard=absent, metrics={"listen": network.address()})
    see = Observer(facts, router, "down")
    assert isinstance(router("GET", "k"), Error)
    see.status("shards[].error:string")
    see.http()
    see.note("INFO", info_fields(router))

    # Keys can leave a shard on a Unix socket, but not go back to it.
    router = network.router({"a": network.redis(host="unix")}, state_dir=str(network.directory()), timeout="30s")
    Observer(facts, router, "one way").ring("ADD", "b", network.redis().address, "DRY-RUN")


def observe_fleet(network, facts):
    fleet = Fleet(network, routers=1, ballast=400, metrics={"listen": network.address()})
    see = Observer(facts, fleet.router, "fleet")
    see.status(*COUNTED)
    see.http()
    see.state = "fleet, moving"
    fleet.hold("ADD", "d")
    see.status(*COUNTED, *PACED, "driver:string")


def flattened(table, prefix=""):
    """Each setting as (section, name, value)."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, name)
        elif name == "shard":
            for each in value:
                yield from flattened(each, name)
        else:
            yield prefix, name, value


def in_effect(result):
    assert result.returncode == 0, result.stderr
    values = {f"{section}.{name}=".lstrip(".") + json.dumps(value, separators=(",", ":")).replace(" ", "_")
              for section, name, value in flattened(toml.loads(result.stdout))}
    return values | {f"{name}:set" for name in re.findall(r"^# (\w+) is set", result.stdout, re.M)}


def check_file(directory, settings):
    """Leaves out the settings that the build does not know, which are then missing from its facts."""
    while True:
        (directory / "treering.toml").write_text(toml.dumps(settings))
        result = run("treering", "--config", "treering.toml", "--check", cwd=directory)
        if not (unknown := re.search(r'unknown setting "(\w+)"(?: in \[+(\w+))?', result.stderr)):
            return in_effect(result) | {f"{section}.{name}".lstrip(".") for section, name, _ in flattened(settings)}
        name, section = unknown.groups()
        tables = settings["shard"] if section == "shard" else [settings[section] if section else settings]
        assert [table.pop(name) for table in tables if name in table], result.stderr


def as_variable(value):
    return ",".join(value) if isinstance(value, list) else json.dumps(value).strip('"')


def observe_settings(network, facts):
    directory = network.directory()
    Authority(directory).issue("own")
    (directory / "secret").write_text("secret\n")
    (directory / "other").write_text("other\n")
    (directory / "pool.yml").write_text(POOL)

    def check(*flags, env=None):
        return in_effect(run("treering", "--check", *flags, cwd=directory, env=env))
    variables = {"_".join(filter(None, ("treering", section, name))).upper(): as_variable(value)
                 for section, name, value in flattened(SETTINGS) if section != "shard"}
    in_files = json.loads(re.sub(r'password":', 'password_file":', json.dumps(SETTINGS)))
    facts["settings: defaults"] = check("--shard", "127.0.0.1:7004")
    facts["settings: in a file"] = check_file(directory, json.loads(json.dumps(SETTINGS)))
    facts["settings: TREERING_CONFIG"] = {fact for fact in check(env={"TREERING_CONFIG": "treering.toml"})
                                          if fact.startswith("shard.")}
    facts["settings: passwords in files"] = {fact for fact in check_file(directory, in_files) if "password" in fact}
    facts["settings: in the environment"] = check(env=variables | {"TREERING_SHARDS": "a=127.0.0.1:7004"})
    facts["settings: as flags"] = check(*FLAGS) - facts["settings: defaults"]
    for level in ("debug", "info", "warn", "error", "off"):
        facts["settings: log levels"] |= {fact for fact in check("--local", 2, "--log-level", level) if "log_l" in fact}

    def options(text):
        return {flag for line in re.findall(r"^  (-\S+)", text, re.M) for flag in line.split(",")}
    admin_help = run("treering-admin", "--help").stdout
    verbs = re.findall(r"^  (\w\S*)", admin_help.partition("Verbs:")[2], re.M)
    facts["help: treering"] = options(run("treering", "--help").stdout)
    facts["help: treering-admin"] = options(admin_help) | set(verbs)
    for verb in verbs:
        facts[f"help: treering-admin {verb}"] = options(run("treering-admin", verb, "--help").stdout)
    result = run("treering-admin", "--json", "import-twemproxy", "pool.yml", "--pool", "alpha", cwd=directory)
    Observer(facts, None, "no router").note_output("import-twemproxy", result.returncode, result.stdout)


PARTS = {"lone": observe_lone_router, "hot": observe_hot_keys, "faults": observe_faults, "fleet": observe_fleet,
         "settings": observe_settings}


def observe(network, part):
    facts = Facts()
    PARTS[part](network, facts)
    return facts
