"""One run: its threads, its lines of progress and its verdict."""
import contextlib
import queue
import tempfile
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

from harness import Network

from .churn import Churn
from .growth import Growth
from .hot import HotReader, HotWriter
from .keys import Plain, Split, Transfers
from .messages import PubSub, Queues
from .site import Site
from .upheaval import Upheaval


def soak(minutes, seed, routers):
    """Returns whether the run passed."""
    print(f"Soaking {routers} router{'s' * (routers > 1)} for {minutes:g} min with --seed {seed}", flush=True)
    with Network() as network:
        site = Site(network, routers)
        try:
            Run(site, seed, 60 * minutes).complete()
        except Exception:
            traceback.print_exc()
            directory = Path(tempfile.mkdtemp(prefix="treering-soak-"))
            site.save_logs(directory)
            print(f"FAILED with --seed {seed}. The logs and the list of events are in {directory}", flush=True)
            for router in site.routers:
                router.kill()
            return False
    print("PASSED")
    return True


class Run:
    def __init__(self, site, seed, seconds):
        self.site, self.seconds = site, seconds
        hot = HotWriter(site, seed)
        self.clients = [kind(site, seed) for kind in (Plain, Split, Transfers, Queues, PubSub, Churn)]
        self.clients += [hot, HotReader(site, seed, hot), HotReader(site, seed + 1, hot)]
        self.upheaval = Upheaval(site, seed)
        self.growth = Growth(site, seconds / 60)
        self._stop = threading.Event()
        self._failures = queue.SimpleQueue()

    def complete(self):
        threads = [threading.Thread(target=self._keep, args=[actor], daemon=True)
                   for actor in (self.upheaval, *self.clients)]
        for thread in threads:
            thread.start()
        try:
            self._watch()
        finally:
            self._stop.set()
        for thread in threads:
            thread.join()
        self._raise_failure(0)
        self.site.faults.wait_for_calm()
        for client in self.clients:
            client.check_all()
            client.leave()
        self.site.check_keys()
        self.site.check_deserted()
        self._summarize()

    def _keep(self, actor):
        try:
            actor.run(self._stop)
        except Exception as failure:
            self.site.note(f"{type(actor).__name__} failed: {failure!r:.500}")
            self._failures.put(failure)

    def _raise_failure(self, patience):
        with contextlib.suppress(queue.Empty):
            raise self._failures.get(timeout=patience)

    def _watch(self):
        began, minute = time.monotonic(), 1
        while time.monotonic() - began < self.seconds:
            self._raise_failure(0.25)
            if self.upheaval.is_at_rest:
                self.growth.sample()
            if time.monotonic() - began >= 60 * minute:
                print(f"{minute:3} min: {sum(client.replies for client in self.clients):,} replies, "
                      f"{sum(client.errors for client in self.clients):,} errors in {self.site.faults.count} faults, "
                      f"{self.site.changes.count} changes; {self.growth.latest()}", flush=True)
                minute += 1

    def _summarize(self):
        replies, errors = Counter(), Counter()
        for client in self.clients:
            replies[type(client).__name__] += client.replies
            errors[type(client).__name__] += client.errors
        print(f"\n{'Clients':12}{'replies':>12}{'errors in faults':>20}")
        for name in replies:
            print(f"{name:12}{replies[name]:12,}{errors[name]:20,}")
        print("Events: " + ", ".join(f"{name} {count:,}" for name, count in sorted(self.upheaval.counts.items())))
        copies, memory = (self.site.metric(f"hot_{source}_reads_total") for source in ("copy", "memory"))
        print(f"The first router sent {copies:,} reads to copies, and answered {memory:,} from its memory")
        print(self.growth.summary(), flush=True)
        assert copies and memory, "no key became hot, so the run says nothing of hot keys"
        self.growth.check()
