import contextlib
import string
import tempfile
from pathlib import Path

from .address import address_of, reserve_port
from .cluster import Cluster
from .etcd import Etcd, EtcdAuthority, EtcdCluster
from .redis_server import Redis
from .relay import Relay
from .router import Router


class Network(contextlib.ExitStack):
    """Starts servers on loopback, and ends them in reverse order when it is closed."""

    def __init__(self):
        super().__init__()
        self.routers = []
        # Not pytest's tmp_path, which can be too long for the name of a Unix socket.
        self._root = self.enter_context(tempfile.TemporaryDirectory(prefix="treering-"))

    def directory(self):
        return Path(tempfile.mkdtemp(dir=self._root))

    def address(self, host="127.0.0.1"):
        """An address that nothing listens on and that no other test gets. The host "unix" gives a socket's path."""
        if host == "unix":
            return f"unix:{self.directory()}/socket"
        return address_of(self.enter_context(reserve_port(host)))

    def start(self, server):
        self.callback(server.close)
        server.start()
        return server

    def redis(self, *args, host="127.0.0.1", program="redis-server"):
        return self.start(Redis(self.directory(), self.address(host), args, program))

    def etcd(self, *args, auth=False, tls=False):
        """Starts a lone etcd. With `tls` it asks for client certificates too. Its `fleet()` has what a router needs."""
        return self.etcd_cluster(*args, members=1, auth=auth, tls=tls).members[0]

    def etcd_cluster(self, *args, members=3, auth=False, tls=False):
        authority = EtcdAuthority(self.directory()) if tls else None
        peers = [self.address() for _ in range(members)]
        cluster = EtcdCluster([self.start(Etcd(self.directory(), self.address(), peer, peers, authority, args))
                               for peer in peers])
        cluster.wait()
        if auth:
            cluster.members[0].require_password(cluster.members[1:])
        return cluster

    def relay(self, target):
        return self.enter_context(contextlib.closing(Relay(target)))

    def router(self, shards=None, args=(), env=None, **settings):
        """Starts a router from a file with these settings, where a dict is a table, or with no file if there are none.

        `shards` maps names to anything that has an address. To write the tables out, give `shard=[{...}]` instead.
        """
        if shards is not None:
            settings["shard"] = [{"name": name, "address": shard.address} for name, shard in shards.items()]
        if settings and "listen" not in settings:
            settings["listen"] = self.address()
        self.routers.append(Router(self.directory(), settings or None, args, env))
        return self.start(self.routers[-1])

    def cluster(self, shards=3, weights=None, redis_args=(), relayed=False, program="redis-server", **settings):
        """Starts shards named a, b, c and so on, each behind a relay if `relayed`, and a router with these settings."""
        servers = {name: self.redis(*redis_args, program=program) for name in string.ascii_lowercase[:shards]}
        relays = {name: self.relay(server.address) for name, server in servers.items() if relayed}
        tables = [{"name": name, "address": target.address} for name, target in (relays or servers).items()]
        for table, weight in zip(tables, weights or ()):
            table["weight"] = weight
        return Cluster(self.router(shard=tables, **settings), servers, relays)
