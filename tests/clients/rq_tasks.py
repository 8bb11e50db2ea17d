"""What RQ's workers run. Each run of a job appends the job's id to the file JOURNAL."""
import os
from pathlib import Path

from rq import get_current_job


def record():
    """Returns how often the job has run."""
    journal, name = Path(os.environ["JOURNAL"]), get_current_job().id
    with journal.open("a") as file:
        file.write(f"{name}\n")
    return journal.read_text().splitlines().count(name)


def square(number):
    record()
    return number * number


def total():
    record()
    return sum(job.return_value() for job in get_current_job().fetch_dependencies())


def fail(times):
    if record() <= times:
        raise ValueError("as planned")
    return "recovered"
