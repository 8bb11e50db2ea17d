"""A Celery application. CELERY_PORT is its Redis, and each run of a task appends a line to the file JOURNAL.

`celery -A celery_app worker` is its worker. `celery_app.py ACTION QUEUE...` is a client, which prints JSON.
"""
import json
import os
import sys

from celery import Celery, chord, group
from celery.exceptions import Reject

url = f"redis://127.0.0.1:{os.environ['CELERY_PORT']}/0"
app = Celery("celery_app", broker=url, backend=url)
WAIT = {"timeout": 20, "interval": 0.01}


@app.task(name="record")
def record(name):
    with open(os.environ["JOURNAL"], "a") as file:
        file.write(f"{name}\n")


@app.task(name="square")
def square(number):
    record(f"square:{number}")
    return number * number


@app.task(name="total")
def total(numbers):
    record("total")
    return sum(numbers)


@app.task(name="fail")
def fail():
    record("fail")
    raise ValueError("as planned")


@app.task(name="second_time", bind=True, acks_late=True)
def second_time(task):
    """Goes back to the queue once, as the tasks of a worker that stops do."""
    record("second_time")
    if not task.request.delivery_info["redelivered"]:
        raise Reject(requeue=True)
    return "redelivered"


def everything(*queues):
    def squares(numbers):
        return [square.s(number).set(queue=queues[number % len(queues)]) for number in numbers]

    return {
        "one by one": [task.delay().get(**WAIT) for task in squares(range(8))],
        "group": group(squares(range(8, 20))).delay().get(**WAIT),
        "chord": chord(squares(range(20, 40)))(total.s().set(queue=queues[-1])).get(**WAIT),
        "failed": repr(fail.apply_async(queue=queues[-1]).get(propagate=False, **WAIT)),
        "requeued": second_time.apply_async(queue=queues[-1]).get(**WAIT),
        "ping": [reply for replies in app.control.ping(limit=1, timeout=20) for reply in replies.values()],
    }


def prioritised(*queues):
    for priority in (6, 0, 9, 3):
        for queue in queues:
            record.apply_async([f"{priority}:{queue}"], queue=queue, priority=priority, ignore_result=True)


if __name__ == "__main__":
    action, *queues = sys.argv[1:]
    print(json.dumps({"everything": everything, "prioritised": prioritised}[action](*queues)))
