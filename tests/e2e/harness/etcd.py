"""Real etcd servers, and their keys as seen through the JSON gateway."""
import base64
import contextlib
import http.client
import json
import shutil
import ssl
from collections import namedtuple

from .address import host_and_port
from .certificates import Authority
from .process import Server
from .wait import PATIENCE, wait_until

Item = namedtuple("Item", "value created modified lease")

USERNAME = "treering"
PASSWORD = "etcd-secret"
ROOT = {"name": "root", "password": "root-secret"}
PREFIX = "/treering/"


class Refusal(Exception):
    """An error reply from etcd."""


class EtcdAuthority(Authority):
    def issue_nameless(self, name):
        """With authentication on, the gateway refuses a client's certificate that has a common name."""
        return self._make(name, "-subj", "/O=treering", "-CA", self.file, "-CAkey", self._own["key_file"],
                          "-addext", "basicConstraints=CA:FALSE")


def to_base64(text):
    return base64.b64encode(text if isinstance(text, bytes) else text.encode()).decode()


def from_base64(text):
    return base64.b64decode(text).decode()


def span(prefix):
    start = prefix.encode()
    end = start[:-1] + bytes([start[-1] + 1]) if start else b"\0"
    return {"key": to_base64(start or b"\0"), "range_end": to_base64(end)}


class Keys:
    """What one member and a cluster both offer. Keys and values are text."""

    def call(self, path, **request):
        raise NotImplementedError

    def get(self, key):
        """The value, or None."""
        found = self.call("kv/range", key=to_base64(key)).get("kvs")
        return from_base64(found[0].get("value", "")) if found else None

    def items(self, prefix=""):
        """An Item for each key."""
        return {from_base64(kv["key"]): Item(from_base64(kv.get("value", "")), int(kv["create_revision"]),
                                             int(kv["mod_revision"]), int(kv.get("lease", 0)))
                for kv in self.call("kv/range", **span(prefix)).get("kvs", [])}

    def put(self, key, value, lease=0):
        return int(self.call("kv/put", key=to_base64(key), value=to_base64(value), lease=lease)["header"]["revision"])

    def delete(self, key, prefix=False):
        """Returns how many keys went."""
        return int(self.call("kv/deleterange", **(span(key) if prefix else {"key": to_base64(key)})).get("deleted", 0))

    def revision(self):
        return int(self.call("kv/range", key=to_base64("/"))["header"]["revision"])

    def compact(self):
        """Forgets all history."""
        self.call("kv/compaction", revision=self.revision(), physical=True)

    def revoke(self, lease):
        self.call("lease/revoke", ID=lease)


class Etcd(Server, Keys):
    """One member. It keeps its data from one start to the next."""

    def __init__(self, directory, address, peer, peers, authority=None, args=()):
        self.url = f"{'https' if authority else 'http'}://{address}"
        self.authority = authority
        self.alone = len(peers) == 1
        self._root = None
        self._context = None
        self._settings = {}
        names = {each: f"member{number}" for number, each in enumerate(peers)}
        # A lone member has no election to lose. The shortest lease is one and a half of these.
        election = 50 if self.alone else 500
        command = [
            "etcd", "--name", names[peer], "--data-dir", directory / "data", "--logger", "zap", "--log-level", "warn",
            "--listen-client-urls", self.url, "--advertise-client-urls", self.url,
            "--listen-peer-urls", f"http://{peer}", "--initial-advertise-peer-urls", f"http://{peer}",
            "--initial-cluster", ",".join(f"{name}=http://{each}" for each, name in names.items()),
            "--heartbeat-interval", election // 10, "--election-timeout", election, "--bcrypt-cost", 4,
        ]
        if authority:
            own = authority.issue(names[peer])
            command += ["--cert-file", own["cert_file"], "--key-file", own["key_file"], "--client-cert-auth",
                        "--trusted-ca-file", authority.file]
            files = authority.issue_nameless(f"client-of-{names[peer]}")
            self._settings = {"ca_file": authority.file, **files}
            self._context = ssl.create_default_context(cafile=authority.file)
            self._context.load_cert_chain(files["cert_file"], files["key_file"])
        super().__init__([*command, *args], directory, address)

    def fleet(self, **settings):
        """A router's [fleet] section."""
        return {"etcd": [self.url], **self._settings, **settings}

    def call(self, path, **request):
        """One call of the v3 API, as root."""
        headers = {"Authorization": self._post("auth/authenticate", self._root)["token"]} if self._root else {}
        return self._post(path, request, headers)

    def require_password(self, others=()):
        """Turns authentication on, with a user for routers that may use the keys under PREFIX alone."""
        for user, password in ((ROOT["name"], ROOT["password"]), (USERNAME, PASSWORD)):
            self.call("auth/user/add", name=user, password=password, options={"no_password": False})
            self.call("auth/role/add", name=user)
            self.call("auth/user/grant", user=user, role=user)
        self.call("auth/role/grant", name=USERNAME, perm={"permType": "READWRITE", **span(PREFIX)})
        self.call("auth/enable")
        for member in (self, *others):
            member._root = ROOT
            member._settings |= {"username": USERNAME, "password": PASSWORD}
            wait_until(member.serves, "the member asks for passwords")

    def wipe(self):
        """Starts a lone member again with no keys, leases or users, and at its first revision."""
        self.kill()
        shutil.rmtree(self.directory / "data")
        self._root = None
        self.start()

    def serves(self):
        """Whether it answers a linearizable read, which takes a leader."""
        try:
            return bool(self.revision())
        except (OSError, http.client.HTTPException, Refusal):
            return False

    def leads(self):
        status = self.call("maintenance/status")
        return status.get("leader") == status["header"]["member_id"]

    def _post(self, path, request, headers=None):
        host, port = host_and_port(self.address)
        connection = (http.client.HTTPSConnection(host, port, timeout=PATIENCE, context=self._context) if self._context
                      else http.client.HTTPConnection(host, port, timeout=PATIENCE))
        with contextlib.closing(connection):
            connection.request("POST", f"/v3/{path}", json.dumps(request),
                               {"Grpc-Metadata-Hasleader": "true", **(headers or {})})
            response = connection.getresponse()
            if response.status != 200:
                raise Refusal(response.read().decode())
            return json.load(response)

    def _ready(self):
        # A member of a cluster serves nothing until enough of the others have started.
        return self.serves() if self.alone else super()._ready()


class EtcdCluster(Keys):
    """Its calls go to the first member that runs."""

    def __init__(self, members):
        self.members = members

    def fleet(self, **settings):
        return self.members[0].fleet(**{"etcd": [member.url for member in self.members], **settings})

    def call(self, path, **request):
        return self._running()[0].call(path, **request)

    def leader(self):
        return wait_until(lambda: next((each for each in self._running() if each.leads()), None), "etcd has a leader")

    def wait(self):
        """Until every member that runs serves."""
        for member in self._running():
            wait_until(member.serves, "the member of etcd serves")

    def kill(self):
        for member in self.members:
            member.kill()

    def start(self):
        for member in self.members:
            if not member.running:
                member.start()
        self.wait()

    def _running(self):
        return [member for member in self.members if member.running]
