import shutil

import yaml

from .address import host_and_port
from .process import Server


class Nutcracker(Server):
    """Debian's twemproxy with one pool of Redis servers, by default a ketama one."""

    def __init__(self, network, **pool):
        directory, address = network.directory(), network.address()
        config = directory / "nutcracker.yml"
        config.write_text(yaml.dump({"pool": {"listen": address, "redis": True, "distribution": "ketama", **pool}}))
        stats_host, stats_port = host_and_port(network.address())
        binary = shutil.which("nutcracker") or "/usr/sbin/nutcracker"
        command = [binary, "-c", config, "-a", stats_host, "-s", stats_port, "-o", directory / "log"]
        super().__init__(command, directory, address)
