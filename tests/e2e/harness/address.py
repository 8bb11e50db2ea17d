"""Addresses are text in the router's own form: "host:port", "[v6]:port" or "unix:/path"."""
import socket

import pytest


def host_and_port(address):
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def address_of(sock):
    host, port = sock.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def reserve_port(host="127.0.0.1"):
    """A bound socket that does not listen.

    While it is open Linux gives its port to no one who asks for a free one, yet a server that sets SO_REUSEADDR can
    listen there, stop and come back. In between, connections are refused.
    """
    sock = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    sock.bind((host, 0))
    return sock


def has_ipv6():
    try:
        reserve_port("::1").close()
    except OSError:
        return False
    return True


needs_ipv6 = pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")


def connect(address):
    if not address.startswith("unix:"):
        sock = socket.create_connection(host_and_port(address))
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock
    sock = socket.socket(socket.AF_UNIX)
    try:
        sock.connect(address.removeprefix("unix:"))
    except OSError:
        sock.close()
        raise
    return sock


def accepts(address):
    try:
        connect(address).close()
    except OSError:
        return False
    return True
