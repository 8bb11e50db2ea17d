"""Other people's clients, run as child processes against a server."""
import json
import subprocess
import sys
from pathlib import Path

from .process import DIE_WITH_PARENT
from .wait import PATIENCE

CLIENTS = Path(__file__).parents[2] / "clients"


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


class Jobs:
    """Numbered jobs for a queue library. Each writes its number to a file, where no fault of the router can hide it.

    To change something while they run, call `run_rq` or `run_bullmq` on another thread and watch `ran`.
    """

    def __init__(self, network, count, timeout=PATIENCE):
        self.count = count
        self.timeout = timeout
        self.journal = network.directory() / "journal"
        self.journal.touch()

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
