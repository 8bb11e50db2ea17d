"""Real servers, routers and clients for the end-to-end tests. The fixtures are in conftest.py."""
from .client import Client, Closed
from .cluster import Cluster
from .etcd import Etcd, EtcdCluster
from .network import Network
from .process import program, run
from .redis_server import Redis
from .relay import Relay
from .resp import Error, Push, Set, Verbatim, encode, fields
from .router import Router
from .wait import wait_until

__all__ = [
    "Client", "Closed", "Cluster", "Error", "Etcd", "EtcdCluster", "Network", "Push", "Redis", "Relay", "Router",
    "Set", "Verbatim", "encode", "fields", "program", "run", "wait_until",
]
