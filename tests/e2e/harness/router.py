import re
import signal

import psutil
import toml

from .address import host_and_port
from .process import SANITIZER_REPORT, Server, program, run
from .wait import PATIENCE


class Router(Server):
    """A treering process. With `settings` it gets a configuration file, which is written anew at every start."""

    def __init__(self, directory, settings=None, args=(), env=None):
        self.settings = settings
        self.config_file = directory / "treering.toml"
        self.addresses = []
        config = [] if settings is None else ["--config", self.config_file]
        super().__init__([program("treering"), *config, *args], directory, None, env)

    @property
    def port(self):
        return host_and_port(self.address)[1]

    def start(self):
        if self.settings is not None:
            self.config_file.write_text(toml.dumps(self.settings))
        super().start()

    def check(self):
        """Fails if the router has ended or a sanitizer has spoken."""
        assert self.running, f"the router ended with status {self.process.returncode}:\n{self.log()}"
        self._check_log()

    def stop(self, how=signal.SIGTERM):
        """Asks the router to end, and fails unless it does so cleanly."""
        process = self.process
        if process is None:
            return
        try:
            self.thaw()
            process.send_signal(how)
            status = process.wait(PATIENCE)
        finally:
            self.kill()
        assert status == 0, f"the router ended with status {status}:\n{self.log()}"

    def kill(self):
        super().kill()
        self.process = None
        self._check_log()

    def restart(self):
        self.stop()
        self.start()

    def close(self):
        try:
            self.stop()
        finally:
            self.close_clients()

    def admin(self, *args, **options):
        """Runs treering-admin against this router."""
        if self.address.startswith("unix:"):
            return run("treering-admin", "-s", self.address.removeprefix("unix:"), *args, **options)
        host, port = host_and_port(self.address)
        return run("treering-admin", "-h", host, "-p", port, *args, **options)

    def open_files(self):
        return psutil.Process(self.pid).num_fds()

    def is_connected_to(self, client):
        """Whether the router still has its end of a TCP client's connection open."""
        return any(entry.raddr == client.socket.getsockname() for entry in psutil.Process(self.pid).connections("tcp"))

    def _check_log(self):
        assert not SANITIZER_REPORT.search(self.log()), f"a sanitizer reported:\n{self.log()}"

    def _ready(self):
        listen = (self.settings or {}).get("listen")
        self.addresses = re.findall(r"listening on (\S+).*\n", self.log())
        if len(self.addresses) < (len(listen) if isinstance(listen, list) else 1):
            return False
        self.address = self.addresses[0]
        return True
