"""Celery, unpatched and with its default settings, with Redis as broker and as result store."""
import json
import os
import sys

from harness.programs import CLIENTS, Journal, Worker, check_spread, check_stored, output_of

QUEUES = ["celery", "images", "mail", "reports.eu"]


class Application:
    def __init__(self, network, cluster, queues):
        self.network, self.cluster, self.queues = network, cluster, queues
        self.journal = Journal(network)
        self.env = {"CELERY_PORT": str(cluster.router.port), "JOURNAL": str(self.journal.path)}

    def client(self, action):
        command = [sys.executable, CLIENTS / "celery_app.py", action, *self.queues]
        return json.loads(output_of(*command, env=os.environ | self.env, timeout=60))

    def worker(self, *options):
        command = [sys.executable, "-m", "celery", "-A", "celery_app", "worker", "--loglevel=info",
                   "--queues", ",".join(self.queues), *options]
        return self.network.start(Worker(self.network, command, " ready.", self.env))

    def check_everything(self):
        worker = self.worker("--concurrency=2")
        worker.check()
        squares = [number * number for number in range(40)]
        assert self.client("everything") == {
            "one by one": squares[:8], "group": squares[8:20], "chord": sum(squares[20:]),
            "failed": "ValueError('as planned')", "requeued": "redelivered", "ping": [{"ok": "pong"}]}
        worker.wait_until(lambda: self.cluster.router("EXISTS", "unacked", "unacked_index", *self.queues) == 0,
                          "no task is waiting or unacknowledged")
        worker.stop()
        assert sorted(self.journal.ran()) == sorted(
            [*(f"square:{number}" for number in range(40)), "total", "fail", "second_time", "second_time"])


def test_tasks_groups_and_chords_run_once_from_queues_of_any_name(network):
    cluster = network.cluster(4)
    check_spread(cluster, QUEUES)
    Application(network, cluster, QUEUES).check_everything()
    check_stored(cluster, "celery-task-meta-*")


def test_a_worker_takes_the_most_urgent_task_of_any_queue_first(network):
    cluster = network.cluster(4)
    app = Application(network, cluster, QUEUES)
    app.client("prioritised")
    check_stored(cluster, "mail*")

    worker = app.worker("--pool=solo", "--without-mingle")
    expected = [f"{priority}:{queue}" for priority in (0, 3, 6, 9) for queue in QUEUES]
    worker.wait_until(lambda: len(app.journal.ran()) >= len(expected), "every task has run")
    assert sorted(app.journal.ran()) == expected
    assert [name[0] for name in app.journal.ran()] == [name[0] for name in expected]


def test_a_colocate_group_keeps_all_of_celerys_keys_on_one_shard(network):
    cluster = network.cluster(4, env={"TREERING_RING_COLOCATE": "[celery,unacked,_kombu,*.celery.pidbox]"})
    Application(network, cluster, ["celery"]).check_everything()
    assert len([shard for shard in cluster.shards.values() if shard.keys()]) == 1
