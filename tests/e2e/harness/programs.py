"""Other people's clients, run as child processes against a server."""
import contextlib
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import psutil

from .process import DIE_WITH_PARENT, Server
from .wait import PATIENCE, wait_until

CLIENTS = Path(__file__).parents[2] / "clients"
# What a command meets when a shard is frozen or a move holds it up, and what a job meets when its lock is gone.
HELD_UP = re.compile(r"TRYAGAIN |ERR (the command's keys are being moved, and )?shard \w+ \(\S+\) .*timed out")
LOCK_LOST = re.compile(r"(Missing lock|Lock mismatch) for job ")


def output_of(*command, timeout=PATIENCE, **options):
    """Runs a program, which must succeed, and returns its standard output."""
    result = subprocess.run([*DIE_WITH_PARENT, *map(str, command)], capture_output=True, text=True, timeout=timeout,
                            **options)
    assert result.returncode == 0, f"{command} ended with status {result.returncode}:\n{result.stdout}{result.stderr}"
    return result.stdout


def node(script, *args, **options):
    """Runs a program from tests/clients, and returns the JSON that it prints."""
    assert (CLIENTS / "node_modules").exists(), "the Node.js clients are not installed; scripts/test installs them"
    return json.loads(output_of("node", CLIENTS / script, *args, **options))


def php(script, *args):
    """Runs a program from tests/clients, and returns the JSON that it prints."""
    return json.loads(output_of("php", CLIENTS / script, *args))


def check_spread(cluster, keys):
    """Fails unless these keys belong to several shards, without which a test would prove nothing about the router."""
    assert len({cluster.owner(key) for key in keys}) > 1, f"these keys share a shard: {keys}"


def check_stored(cluster, pattern="*"):
    """Fails unless several shards hold keys that match, and each key is on the shard where commands look for it."""
    held = [(key, name) for name, shard in cluster.shards.items() for key in shard("KEYS", pattern)]
    assert [(key, name) for key, name in held if cluster.owner(key) != name] == []
    check_spread(cluster, [key for key, _ in held])


class Worker(Server):
    """A job queue's worker process, which is ready once its log has `banner`. It can import from tests/clients."""

    def __init__(self, network, command, banner, env=None):
        super().__init__(command, network.directory(), None, {"PYTHONPATH": str(CLIENTS), **(env or {})})
        self._banner = banner

    def check(self):
        """Workers log an error from Redis and carry on, so a job that ran does not show that there was none."""
        assert not re.search(r"CROSSSLOT|EXECABORT|ResponseError|CommandError|ConnectionError", self.log()), self.log()

    def wait_until(self, condition, what):
        """As the function of that name, but fails as soon as the worker does."""
        def holds():
            self.check()
            assert self.running, self.log()
            return condition()
        return wait_until(holds, what)

    def stop(self):
        """Has the worker finish the jobs that it has taken, and end."""
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.log()
        self.check()

    def kill(self):
        children = psutil.Process(self.pid).children(recursive=True) if self.running else []
        super().kill()
        for child in children:
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()

    def _ready(self):
        return self._banner in self.log()


class Journal:
    """A file to which each job appends its name whenever it runs, so that no fault of the router can hide a run."""

    def __init__(self, network):
        self.path = network.directory() / "journal"
        self.path.touch()

    def ran(self):
        return self.path.read_text().splitlines()


class Jobs:
    """Numbered jobs for a queue library. Each writes its number to a file, where no fault of the router can hide it.

    To change something while they run, call `run_rq` or `run_bullmq` on another thread and watch `ran`.
    """

    def __init__(self, network, count, timeout=PATIENCE):
        self.count = count
        self.timeout = timeout
        self.journal = network.directory() / "journal"
        self.faults = self.journal.with_suffix(".faults")
        self.journal.touch()
        self.faults.touch()

    def ran(self):
        return [int(line) for line in self.journal.read_text().split()]

    def run_rq(self, router):
        output = output_of(sys.executable, CLIENTS / "rq_jobs.py", router.port, self.count, self.journal,
                           timeout=self.timeout)
        assert json.loads(output) == {"completed": self.count}

    def run_bullmq(self, router, prefix="bull", script="bullmq.js"):
        counts = node(script, router.port, self.count, self.journal, prefix, timeout=self.timeout)
        assert counts == {"completed": self.count}

    def each_ran_once(self):
        return sorted(self.ran()) == list(range(self.count))

    def unexplained(self):
        """The jobs that never ran, or ran again with no fault to explain it, each with its count of runs and faults.

        A fault explains one repeat, of the job whose completion it made fail. bullmq-faults.js records them.
        """
        faults = [json.loads(line) for line in self.faults.read_text().splitlines()]
        runs_hit = {(fault["number"], fault["run"]) for fault in faults
                    if HELD_UP.match(fault["error"])
                    or (LOCK_LOST.match(fault["error"]) and fault["lockMayHaveExpired"])}
        runs, repeats_allowed = Counter(self.ran()), Counter(number for number, _ in runs_hit)
        return {number: (runs[number], [fault for fault in faults if fault["number"] == number])
                for number in range(self.count) if not 1 <= runs[number] <= 1 + repeats_allowed[number]}
