import os
import re
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from .address import accepts
from .client import Client
from .wait import PATIENCE, wait_until

BUILD_DIR = Path(os.environ.get("TEST_BUILD_DIR") or Path(__file__).parents[3] / "build").resolve()
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY|FATAL): \w+Sanitizer|: runtime error: ")

# The signal comes when the thread that forked ends, so one thread that lasts as long as the run starts all servers.
DIE_WITH_PARENT = [shutil.which("setpriv"), "--pdeathsig", "KILL"]
SPAWNER = ThreadPoolExecutor(1)


def program(name):
    path = BUILD_DIR / name
    assert path.exists(), f"{path} is not built; TEST_BUILD_DIR names the build directory"
    return path


def environment(extra):
    return {name: value for name, value in os.environ.items() if not name.startswith("TREERING_")} | (extra or {})


def run(name, *args, env=None, timeout=PATIENCE, **options):
    """Runs one of the project's programs to its end, with its output as text. Fails on a crash or sanitizer report."""
    command = [*DIE_WITH_PARENT, program(name), *(arg if isinstance(arg, bytes) else str(arg) for arg in args)]
    result = subprocess.run(command, env=environment(env), timeout=timeout, capture_output=True, encoding="utf-8",
                            errors="backslashreplace", **options)
    assert result.returncode >= 0 and not SANITIZER_REPORT.search(result.stderr), f"{name} crashed:\n{result.stderr}"
    return result


class Server:
    """A child process that serves at `address`, and that ends when the test run does, however that ends."""

    def __init__(self, command, directory, address, env=None):
        self.command = command
        self.directory = directory
        self.address = address
        self.env = env
        self.process = None
        self._log_file = directory / "log"
        self._log_start = 0
        self._clients = []

    @property
    def pid(self):
        return self.process.pid

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def log(self):
        """Standard output and error since the last start."""
        return self._log_file.read_bytes()[self._log_start:].decode(errors="backslashreplace")

    def client(self, **options):
        """A new connection, which is closed with the server."""
        self._clients.append(Client(self.address, **options))
        return self._clients[-1]

    def __call__(self, *args):
        """Runs one command on a connection of its own."""
        with Client(self.address) as client:
            return client(*args)

    def start(self):
        with open(self._log_file, "ab") as log:
            self._log_start = log.tell()
            self.process = SPAWNER.submit(
                subprocess.Popen, [*DIE_WITH_PARENT, *map(str, self.command)], cwd=self.directory,
                env=environment(self.env), stdin=subprocess.DEVNULL, stdout=log, stderr=log).result()
        wait_until(lambda: not self.running or self._ready(), f"{self.command[0]} is ready")
        assert self.running, f"{self.command[0]} ended with status {self.process.returncode}:\n{self.log()}"

    def kill(self):
        if self.running:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.kill()
        self.start()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: psutil.Process(self.pid).status() == psutil.STATUS_STOPPED, "the process has stopped")

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def close_clients(self):
        while self._clients:
            self._clients.pop().close()

    def close(self):
        self.kill()
        self.close_clients()

    def _ready(self):
        return accepts(self.address)
