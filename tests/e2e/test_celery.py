"""Celery, unpatched, set up in the two ways that docs/clients.md gives."""
import contextlib
import json
import os
import sys

import psutil

from harness.process import Server
from harness.programs import CLIENTS, output_of

EVERYTHING = {"chord": sum(number * number for number in range(20)), "requeued": "redelivered",
              "ping": [{"ok": "pong"}]}


class Worker(Server):
    def _ready(self):
        return " ready." in self.log()

    def kill(self):
        children = psutil.Process(self.pid).children(recursive=True) if self.running else []
        super().kill()
        for child in children:
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()


def run_celery(network, colocate, settings, *options):
    """`colocate` is in the form of the environment."""
    router = network.cluster(4, env={"TREERING_RING_COLOCATE": colocate}).router
    env = {"CELERY_PORT": str(router.port), "CELERY_SETTINGS": json.dumps(settings), "PYTHONPATH": str(CLIENTS)}
    command = [sys.executable, "-m", "celery", "-A", "celery_app", "worker", "--loglevel=info", *options]
    worker = network.start(Worker(command, network.directory(), None, env))
    seen = json.loads(output_of(sys.executable, CLIENTS / "celery_app.py", env=os.environ | env))
    assert "CROSSSLOT" not in worker.log()
    return seen, worker.log()


def test_a_default_worker_needs_only_a_colocate_line(network):
    seen, log = run_celery(network, "[celery,unacked,_kombu,*.celery.pidbox]", {})
    assert seen == EVERYTHING
    assert "ForkPoolWorker" in log and "mingle: all alone" in log


def test_a_plain_prefix_is_enough_with_the_keys_renamed(network):
    settings = {
        "control_exchange": "{celery}",
        "broker_transport_options": {"unacked_key": "celery.unacked", "unacked_index_key": "celery.unacked_index"},
    }
    assert run_celery(network, "celery", settings, "--pool=solo")[0] == EVERYTHING
