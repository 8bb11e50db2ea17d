"""Celery, unpatched, set up in the two ways that docs/clients.md gives."""
import json
import os
import sys

from harness.process import Server
from harness.programs import CLIENTS, output_of

SUM_OF_SQUARES = sum(number * number for number in range(20))


class Worker(Server):
    def _ready(self):
        return " ready." in self.log()


def run_celery(network, colocate, settings, *options):
    router = network.cluster(4, ring={"colocate": colocate}).router
    env = {"CELERY_PORT": str(router.port), "CELERY_SETTINGS": json.dumps(settings), "PYTHONPATH": str(CLIENTS)}
    command = [sys.executable, "-m", "celery", "-A", "celery_app", "worker", "--pool=solo", "--loglevel=info", *options]
    worker = network.start(Worker(command, network.directory(), None, env))
    seen = json.loads(output_of(sys.executable, CLIENTS / "celery_app.py", env=os.environ | env))
    assert "CROSSSLOT" not in worker.log()
    return seen


def test_celery_runs_tasks_with_a_colocate_line(network):
    assert run_celery(network, ["celery", "unacked"], {}, "--without-mingle") == {"chord": SUM_OF_SQUARES}


def test_celery_also_requeues_and_answers_remote_control_with_its_keys_renamed(network):
    settings = {
        "control_exchange": "{celery}",
        "broker_transport_options": {"unacked_key": "celery.unacked", "unacked_index_key": "celery.unacked_index"},
    }
    assert run_celery(network, ["celery"], settings) == {
        "chord": SUM_OF_SQUARES, "requeued": "redelivered", "ping": [{"ok": "pong"}]}
