"""A Celery application. CELERY_PORT is its Redis, and CELERY_SETTINGS holds further settings as JSON."""
import json
import os

from celery import Celery
from celery.exceptions import Reject

url = f"redis://127.0.0.1:{os.environ['CELERY_PORT']}/0"
app = Celery("celery_app", broker=url, backend=url)
app.conf.update(json.loads(os.environ["CELERY_SETTINGS"]))


@app.task(name="square")
def square(number):
    return number * number


@app.task(name="total")
def total(numbers):
    return sum(numbers)


@app.task(name="second_time", bind=True, acks_late=True)
def second_time(task):
    """Goes back to the queue once, as the tasks of a worker that stops do."""
    if not task.request.delivery_info["redelivered"]:
        raise Reject(requeue=True)
    return "redelivered"


if __name__ == "__main__":
    from celery import chord
    seen = {"chord": chord(square.s(number) for number in range(20))(total.s()).get(timeout=20, interval=0.01)}
    seen["requeued"] = second_time.delay().get(timeout=20, interval=0.01)
    seen["ping"] = [reply for replies in app.control.ping(limit=1, timeout=20) for reply in replies.values()]
    print(json.dumps(seen))
