"""One seed. It decides the operations, faults, delays and ring changes, but not their timing."""
import functools
import random
import time
from collections import Counter
from typing import NamedTuple

from harness import wait_until
from harness.fleet import status_of

from . import search
from .clients import Crowd, Recorder
from .switchboard import STEPS, Step, Trap
from .workload import Workload

ROUNDS = 2
CLIENTS_PER_ROUTER = 4
BURST = 20
# In seconds. After a fault, and again at the end, every key must be readable through each working router this soon.
RECOVERY_LIMIT = 15
# In keys a second. The first keeps a move open for a part of a second, and the second until it is aborted.
MOVE_RATE, CRAWL_RATE = 200, 2


class Fault(NamedTuple):
    signal: str  # "kill" or "freeze"
    step: Step
    count: int
    outlasts_recovery: bool
    delivers: bool  # the held bytes, or else drops them

    @classmethod
    def draw(cls, dice):
        return cls(dice.choice(["kill", "freeze"]), dice.choice(STEPS), dice.randint(1, 12), dice.random() < 0.6,
                   dice.random() < 0.7)

    @property
    def kind(self):
        return (f"{self.signal}, back {'after' if self.outlasts_recovery else 'before'} recovery, "
                f"bytes {'delivered' if self.delivers else 'dropped'}")


class Trial:
    def __init__(self, site, seed):
        self.site, self.seed = site, seed
        self.counts = Counter()
        self.events = []
        self._origin = time.monotonic()
        self._dice = self._dice_for("trial")
        self._workload = Workload(site.fresh_prefix(seed), functools.cache(site.owners))
        self._inspectors = {router: Recorder(f"inspector of router {n}", router, self._origin)
                            for n, router in enumerate(site.routers)}
        self._clients = [Recorder(f"client {n} of router {at}", router, self._origin, protocol=2 + n // 2 % 2)
                         for at, router in enumerate(site.routers) for n in range(CLIENTS_PER_ROUTER)]

    def run(self):
        """Returns counts of what happened, by heading and name. A failure's text ends with the faults and changes."""
        recorders = [*self._clients, *self._inspectors.values()]
        try:
            self._play()
            search.check([each for recorder in recorders for each in recorder.history], self._workload.initial)
            self.site.routers[0]("DEL", *self._workload.initial)
        except (AssertionError, OSError) as failure:
            setbacks = {name: count for name, count in self._totals(recorders).items() if name[0] != "operations"}
            failure.add_note("\n".join([f"Seed {self.seed}:", *(f"  {event}" for event in self.events),
                                        *(f"  {': '.join(name)}: {count}" for name, count in setbacks.items())]))
            raise
        finally:
            for inspector in self._inspectors.values():
                inspector.close()
        return self._totals(recorders)

    def _totals(self, recorders):
        return sum((Counter(dict(recorder.counts)) for recorder in recorders), self.counts)

    def _dice_for(self, purpose):
        return random.Random(f"{self.seed} {purpose}")

    def _note(self, event):
        self.events.append(f"{time.monotonic() - self._origin:.4f} {event}")

    def _play(self):
        site = self.site
        with site.routers[0].client() as client:
            replies = client.pipeline(self._workload.setup())
        assert all(reply in ("OK", 2) for reply in replies), replies
        copy_reads = site.switchboard.copy_reads
        with Crowd(self._workload, self._clients, self._dice_for) as crowd:
            for number, (ring, aborts) in enumerate(self._itinerary()):
                self._round(crowd, self._dice_for(f"round {number}"), ring, aborts)
        site.switchboard.set_lags(lambda: 0)
        self._read_everything(site.routers)
        for router in site.routers:
            router.check()
        self.counts["hot keys", "reads that a copy answered"] = site.switchboard.copy_reads - copy_reads
        self._count_recoveries(site.routers)

    def _itinerary(self):
        """For each round, the ring to change to, if any, and whether the change is aborted. The last is back home."""
        home, *away = self.site.rings
        if not away:
            return [(None, False)] * ROUNDS
        if self._dice.random() < 0.3:
            return [(self._dice.choice(away), True) for _ in range(ROUNDS)]
        return [(self._dice.choice(away), False), (home, False)]

    def _round(self, crowd, dice, ring, aborts):
        site, fault, changes_first = self.site, Fault.draw(dice), dice.random() < 0.6
        begin_change = functools.partial(self._steer, crowd, ring, CRAWL_RATE if aborts else MOVE_RATE)
        lags = random.Random(dice.random())
        self._heat(dice)
        site.switchboard.set_lags(lambda: lags.uniform(0.001, 0.004) if lags.random() < 0.1 else 0)
        self._burst(crowd)
        if ring and changes_first:
            begin_change(site.routers)
        victim, flow = self._strike(crowd, fault)
        working = [router for router in site.routers if router is not victim]
        crowd.burst(BURST)
        if victim and not fault.outlasts_recovery:
            time.sleep(dice.choice([0, 0.02, 0.2]))  # the length of the fault
            self._mend(fault, victim, flow, dice)
            working, victim = site.routers, None
        if ring and not changes_first:
            begin_change(working)
        self._read_everything(working)
        if ring:
            self._end_change(crowd, working, site.home if aborts else ring)
        if victim:
            self.counts["recoveries", "faults that the other routers got over alone"] += 1
            # What the victim does late must meet newer writes, and copies that it cannot know of.
            self._burst(crowd)
            crowd.burst(BURST)
            self._mend(fault, victim, flow, dice)
        self._read_everything(site.routers)
        self._burst(crowd)
        site.switchboard.set_lags(lambda: 0)
        if ring:
            wait_until(lambda: site.has_settled(site.routers, site.home if aborts else ring), "all have the ring")

    def _burst(self, crowd):
        crowd.burst(BURST)
        wait_until(crowd.is_idle, "the clients have tried their writes")

    def _heat(self, dice):
        """Reads some keys through each router until copies answer, so that the next writes have copies to end."""
        if len(self.site.home) == 1:
            return
        workload, switchboard = self._workload, self.site.switchboard
        reads = [workload.read_of(key) for key in [*dice.sample(workload.accounts.keys, 3),
                                                   dice.choice(workload.lists.keys + workload.names.keys)]]
        for inspector in self._inspectors.values():
            before = switchboard.copy_reads
            wait_until(lambda: inspector.repeat(reads, 32) or switchboard.copy_reads > before,
                       f"copies answer the {inspector.name}")

    def _strike(self, crowd, fault):
        """Returns the router that reached the fault's step, and its held connection."""
        switchboard, trap = self.site.switchboard, Trap(fault.step, fault.count)
        switchboard.arm(trap)
        crowd.burst(5 * BURST)
        wait_until(lambda: trap.flow or crowd.is_idle(), "a router reaches the step")
        switchboard.arm(None)
        if not (victim := trap.flow and self.site.router_at(trap.flow.peer)):
            if trap.flow:
                switchboard.deliver(trap.flow)
            self.counts["steps that no router reached", str(fault.step)] += 1
            return None, None
        if fault.signal == "kill":
            victim.check()
            self._count_recoveries([victim])
            victim.kill()
        else:
            victim.freeze()
        step = f"{fault.step}: {trap.outline}" if trap.outline else str(fault.step)
        self._note(f"router {self.site.routers.index(victim)}: {fault.kind}, at {step}")
        self.counts["faults by kind", fault.kind] += 1
        self.counts["faults by step", step] += 1
        return victim, trap.flow

    def _mend(self, fault, victim, flow, dice):
        switchboard = self.site.switchboard
        steps = [("the router is back", victim.start if fault.signal == "kill" else victim.thaw),
                 ("the held bytes are let go",
                  functools.partial(switchboard.deliver if fault.delivers else switchboard.drop, flow))]
        # The pause lets a router that wakes serve clients before it hears the news.
        for (event, step), pause in zip(dice.sample(steps, 2), (dice.choice([0, 0.05]), 0)):
            step()
            self._note(event)
            time.sleep(pause)

    def _read_everything(self, routers):
        deadline = time.monotonic() + RECOVERY_LIMIT
        for inspector in map(self._inspectors.get, routers):
            for request in self._workload.read_of_everything():
                wait_until(lambda: inspector.perform(request), f"the {inspector.name} reads {request.commands}",
                           round(deadline - time.monotonic(), 1))
        assert time.monotonic() < deadline, f"reading every key took over {RECOVERY_LIMIT} s"
        self._note("every key has been read")

    def _steer(self, crowd, ring, rate, routers):
        def is_on_its_way():
            crowd.burst(BURST // 4)
            return self.site.steer(router, ring, rate)

        router = self._dice.choice(routers)
        try:
            wait_until(is_on_its_way, f"the fleet heads for the ring {ring}")
        except AssertionError as failure:
            failure.add_note(f"The last answer was {self.site.last_answer}")
            raise
        crowd.burst(BURST)
        self._note(f"router {self.site.routers.index(router)} heads for the ring {ring}")

    def _end_change(self, crowd, routers, ring):
        self._steer(crowd, ring, MOVE_RATE, routers)
        wait_until(lambda: self.site.has_settled(routers, ring), f"the ring is {ring}")
        change = status_of(routers[0])["last_change"]
        assert change["conflicts"] == 0, change
        self._note(f"{change['description']} is {change['outcome']}")
        self.counts["ring changes", f"{change['description']}, {change['outcome']}"] += 1

    def _count_recoveries(self, routers):
        for name, count in self.site.new_recoveries(routers).items():
            self.counts["recoveries", name] += count


def summary(counts):
    lines = []
    for heading in sorted({heading for heading, _ in counts}):
        rows = {name: count for (own, name), count in sorted(counts.items()) if own == heading}
        lines += [f"{heading}:", *(f"{count:12,}  {name}" for name, count in rows.items())]
    return "\n".join(lines)
