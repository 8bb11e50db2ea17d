"""Job queues, unpatched, through a router with four shards and no other setting. Celery has a file of its own."""
import json
import os
import re
import sys
from datetime import timedelta

import pytest
import redis
import rq
import toml

from harness.programs import CLIENTS, Journal, Worker, check_spread, check_stored, node, output_of

QUEUES = ["critical", "default", "mailers", "low"]


class Sidekiq:
    def __init__(self, network, cluster):
        self.network = network
        self.journal = Journal(network)
        self.env = {"SIDEKIQ_PORT": str(cluster.router.port), "JOURNAL": str(self.journal.path)}

    def client(self, *args):
        return json.loads(output_of("ruby", CLIENTS / "sidekiq_app.rb", *args, env=os.environ | self.env))

    def worker(self, threads):
        command = ["sidekiq", "--require", CLIENTS / "sidekiq_app.rb", "--concurrency", threads,
                   *(f"--queue={queue}" for queue in QUEUES)]
        return self.network.start(Worker(self.network, command, "Running in ruby", self.env))


def in_each_queue(*names):
    return sorted(f"{queue}:{name}" for queue in QUEUES for name in names)


def test_sidekiq_empties_its_queues_in_the_order_given(network):
    cluster = network.cluster(4)
    sidekiq = Sidekiq(network, cluster)
    sidekiq.client("plain", 5, *reversed(QUEUES))
    check_stored(cluster, "queue:*")
    assert sidekiq.client("state")["queues"] == dict.fromkeys(QUEUES, 5)

    sidekiq.worker(threads=1).wait_until(lambda: len(sidekiq.journal.ran()) >= 20, "every job has run")
    assert sidekiq.journal.ran() == [f"{queue}:{n}" for queue in QUEUES for n in range(5)]


def test_sidekiq_runs_plain_scheduled_and_retried_jobs_exactly_once(network):
    cluster = network.cluster(4)
    check_spread(cluster, [f"queue:{queue}" for queue in QUEUES])
    sidekiq, client = Sidekiq(network, cluster), cluster.client()
    worker = sidekiq.worker(threads=4)
    worker.wait_until(lambda: client("SCARD", "processes") == 1, "the worker has sent a heartbeat")
    assert sidekiq.client("workers") == [QUEUES]

    sidekiq.client("plain", 25, *QUEUES)
    sidekiq.client("varied", *QUEUES)
    worker.wait_until(lambda: client("ZCARD", "retry") == len(QUEUES), "the jobs that failed wait for a retry")
    assert sidekiq.client("hurry") == len(QUEUES)
    expected = in_each_queue(*range(25), "bulk0", "bulk1", "scheduled", "retried", "retried", "dead")
    worker.wait_until(lambda: len(sidekiq.journal.ran()) >= len(expected), "every job has run")
    worker.stop()

    assert sorted(sidekiq.journal.ran()) == expected
    assert sidekiq.client("state") == {"queues": dict.fromkeys(QUEUES, 0), "scheduled": in_each_queue("later"),
                                       "retries": [], "dead": in_each_queue("dead")}
    check_stored(cluster)


def rq_worker(network, cluster, journal, *options):
    command = [sys.executable, "-m", "rq.cli", "worker", "--url", f"redis://127.0.0.1:{cluster.router.port}/0",
               *options, *QUEUES]
    return network.start(Worker(network, command, "Listening on", {"JOURNAL": str(journal.path)}))


def rq_queues(network, cluster):
    connection = network.enter_context(redis.Redis("127.0.0.1", cluster.router.port, socket_timeout=30))
    return [rq.Queue(name, connection=connection) for name in QUEUES]


def test_rq_runs_each_job_once_after_those_that_it_depends_on(network):
    cluster, journal = network.cluster(4), Journal(network)
    queues = rq_queues(network, cluster)
    squares = [queues[n % 4].enqueue("rq_tasks.square", n, job_id=f"square-{n}") for n in range(12)]
    total = queues[0].enqueue("rq_tasks.total", depends_on=squares, job_id="total")
    retried = queues[1].enqueue("rq_tasks.fail", 1, retry=rq.Retry(max=1), job_id="retried")
    failed = queues[2].enqueue("rq_tasks.fail", 1, job_id="failed")
    dependent = queues[3].enqueue("rq_tasks.square", 12, depends_on=failed, job_id="dependent")
    queues[3].enqueue("rq_tasks.square", 13, job_id="cancelled").cancel()
    check_stored(cluster, "rq:queue:*")
    check_stored(cluster, "rq:job:*")

    workers = [rq_worker(network, cluster, journal) for _ in range(2)]
    workers[0].wait_until(lambda: total.is_finished and retried.is_finished and failed.is_failed, "the jobs have ended")
    assert [job.return_value() for job in squares] == [n * n for n in range(12)]
    assert (total.return_value(), retried.return_value()) == (sum(n * n for n in range(12)), "recovered")
    assert queues[2].failed_job_registry.get_job_ids() == ["failed"]
    assert "ValueError: as planned" in failed.latest_result().exc_string
    assert dependent.is_deferred

    failed.requeue()
    workers[0].wait_until(lambda: dependent.is_finished, "the job that waited for the failed one has run")
    workers[0].wait_until(lambda: [each.get_state() for each in rq.Worker.all(queue=queues[0])] == ["idle", "idle"],
                          "both workers are idle")
    for worker in workers:
        worker.stop()
    finished = [job.id for job in (*squares, total, retried, failed, dependent)]
    assert sorted(journal.ran()) == sorted([*finished, "retried", "failed"])
    assert sorted(name for queue in queues for name in queue.finished_job_registry.get_job_ids()) == sorted(finished)
    for queue in queues:
        unfinished = (queue, queue.started_job_registry, queue.deferred_job_registry, queue.failed_job_registry)
        assert [each.count for each in unfinished] == [0, 0, 0, 0]
    check_stored(cluster)


def test_an_idle_rq_worker_takes_new_and_scheduled_jobs_from_each_queue(network):
    cluster, journal = network.cluster(4), Journal(network)
    queues = rq_queues(network, cluster)
    check_spread(cluster, [queue.key for queue in queues])
    worker = rq_worker(network, cluster, journal, "--with-scheduler")
    for queue in queues:
        job = queue.enqueue("rq_tasks.square", 3, job_id=f"{queue.name}:new")
        worker.wait_until(lambda: job.is_finished, f"the job in {queue.name} has run")
    jobs = [queue.enqueue_in(timedelta(seconds=1), "rq_tasks.square", 3, job_id=f"{queue.name}:scheduled")
            for queue in queues]
    worker.wait_until(lambda: all(job.is_finished for job in jobs), "the scheduled jobs have run")
    assert sorted(journal.ran()) == in_each_queue("new", "scheduled")


def run_bullmq(network, cluster, method, queues):
    """Returns the error that BullMQ reported. If there was none, every job must have run once, with its result."""
    journal = Journal(network)
    outcome = node("bullmq-outcome.js", cluster.router.port, journal.path, method, *queues, timeout=60)
    lost = [key for key in outcome["accepted"] if not cluster.router("HEXISTS", key, "data")]
    assert lost == [], f"BullMQ accepted jobs that are not stored; its error was: {outcome['error']}"
    if outcome["error"] is None:
        results = {f"child:{n}": n for n in range(10)}
        results |= {f"parent:{n}": 2 * n if method.startswith("flow") else n for n in range(10)}
        assert outcome["results"] == results, "jobs were lost in silence"
        assert sorted(journal.ran()) == sorted(results)
    return outcome["error"]


def bullmq_keys(queues):
    return [f"{queue}:{name}" for queue in queues for name in ("wait", "active", "meta", "events")]


UNTAGGED = ("bull:orders", "bull:parts")
TAGGED_NAMES = ("bull:{orders}", "bull:{parts}")
TAGGED_PREFIXES = ("{orders}:jobs", "{parts}:jobs")


@pytest.mark.parametrize("method, queues", [
    ("add", UNTAGGED), ("addBulk", UNTAGGED), ("flow", UNTAGGED),
    ("flow", TAGGED_NAMES), ("flowBulk", TAGGED_NAMES), ("flow", TAGGED_PREFIXES),
], ids=lambda value: value if isinstance(value, str) else value[0])
def test_bullmq_works_or_gives_the_colocate_line_that_makes_it_work(network, method, queues):
    cluster = network.cluster(4)
    check_spread(cluster, bullmq_keys(queues))
    if (error := run_bullmq(network, cluster, method, queues)) is None:
        check_stored(cluster)
        return
    # Queues that have nothing to do with each other get a prefix each, and so can be on different shards.
    colocate = []
    for _ in range(1 if method.startswith("flow") else len(queues)):
        line = re.search(r'colocate = \[(?:"[^"]*"|[\[\], ])*\]', error)
        assert line, f"the error gives no line: {error}"
        colocate += toml.loads(line[0])["colocate"]
        error = run_bullmq(network, network.cluster(4, ring={"colocate": colocate}), method, queues)
    assert error is None


def test_bullmq_queues_with_different_tags_need_no_line(network):
    cluster = network.cluster(4)
    assert run_bullmq(network, cluster, "addBulk", TAGGED_NAMES) is None
    check_stored(cluster)
