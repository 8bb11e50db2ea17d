"""Usage: rq_jobs.py PORT COUNT JOURNAL.

Runs jobs 0 to COUNT - 1, each of which appends its number to the journal, and prints the queues' counts as JSON.
The jobs alternate between two queues, and every tenth depends on the one before it.
"""
import json
import sys

from redis import Redis
from rq import Queue, SimpleWorker


def record(journal, number):
    with open(journal, "a") as file:
        file.write(f"{number}\n")


def main(port, count, journal):
    connection = Redis("127.0.0.1", int(port))
    queues = [Queue(name, connection=connection) for name in ("high", "low")]
    job = None
    for number in range(int(count)):
        job = queues[number % 2].enqueue("rq_jobs.record", journal, number, depends_on=None if number % 10 else job)
    SimpleWorker(queues, connection=connection).work(max_jobs=int(count), logging_level="WARNING")
    counts = {
        "completed": sum(queue.finished_job_registry.count for queue in queues),
        "failed": sum(queue.failed_job_registry.count for queue in queues),
        "waiting": sum(queue.count for queue in queues),
    }
    print(json.dumps({state: jobs for state, jobs in counts.items() if jobs}))


if __name__ == "__main__":
    main(*sys.argv[1:])
