"""socket_mode decides who may connect to the router's Unix sockets."""
import os
import stat

import pytest

from harness import Router


def mode_of(address):
    return stat.S_IMODE(os.stat(address.removeprefix("unix:")).st_mode)


@pytest.mark.parametrize("umask, mode, expected", [("077", "0666", 0o666), ("000", "600", 0o600), ("027", None, 0o750)])
def test_every_socket_has_the_mode_whatever_the_umask(network, umask, mode, expected):
    sockets = [network.address("unix"), network.address("unix")]
    settings = {"listen": [*sockets, network.address()], "shard": [{"address": network.redis().address}]}
    router = Router(network.directory(), settings | ({"socket_mode": mode} if mode else {}))
    router.command = ["sh", "-c", f'umask {umask} && exec "$@"', "sh", *router.command]
    network.start(router)
    assert [mode_of(address) for address in sockets] == [expected, expected]
    assert router("SET", "k", "v") == "OK"
