"""Whether the first router's resident memory and descriptors stay flat."""
from statistics import median

import psutil

# For each gauge: what stands for a window of samples, and the growth that is still flat. That is a part of the early
# value, and an allowance for chance, which is given for one minute and falls with the root of the run's length.
GAUGES = {
    "MB": (median, 0.05, 1.5),
    # They are opened on demand and then kept, until a restart or a fence closes them, so their number swings widely.
    "shard connections": (median, 0.1, 50),
    # A socket that closes while it is counted lands here, so only the floor is telling.
    "other descriptors": (min, 0.1, 3),
}


class Growth:
    """The first quarter of the samples is warm-up, and the last is compared with the second.

    Clients' connections are not judged here: none may be left at the end.
    """

    def __init__(self, site, minutes):
        self._site, self._minutes = site, minutes
        self._samples = []

    def sample(self):
        self._samples.append(self._read())
        self._site.note(f"at rest: {self._samples[-1]}")

    def latest(self):
        return ", ".join(f"{value:.4g} {gauge}" for gauge, value in self._read().items())

    def summary(self):
        return "\n".join("Its {}: {:.4g} early and {:.4g} late, of at most {:.4g}".format(
            gauge, *self._compare(gauge)) for gauge in GAUGES)

    def check(self):
        for gauge in GAUGES:
            early, late, most = self._compare(gauge)
            assert late <= most, f"the router grew from {early:.4g} to {late:.4g} {gauge}"

    def _read(self):
        router = self._site.router
        return {"MB": psutil.Process(router.pid).memory_info().rss / 1e6, **self._site.descriptors(router)}

    def _compare(self, gauge):
        """The early value, the late one, and the most that the late one may be."""
        typical, part, chance = GAUGES[gauge]
        values = [sample[gauge] for sample in self._samples]
        quarter = len(values) // 4
        assert quarter, "the ring was hardly ever at rest; give the run more --minutes"
        early, late = typical(values[quarter:2 * quarter]), typical(values[-quarter:])
        return early, late, early * (1 + part) + chance / self._minutes ** 0.5
