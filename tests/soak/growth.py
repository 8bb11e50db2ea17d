"""Whether the first router's resident memory and descriptors stay flat."""
from statistics import median

import psutil

# For each gauge, the growth that is still flat: this part of its early value, and this much more.
# Connections to a shard are opened on demand and then kept as spares, until it restarts or leaves the ring. So their
# number swings with the shards' ages. Clients' connections are counted when all have left.
TOLERANCE = {"MB": (0.05, 0.5), "shard connections": (0.25, 8), "other descriptors": (0, 3)}


class Growth:
    """The first quarter of the samples is warm-up. The median of the last is compared with that of the second."""

    def __init__(self, site):
        self._site, self._samples = site, []

    def sample(self):
        self._samples.append(self._read())
        self._site.note(f"at rest: {self._samples[-1]}")

    def latest(self):
        return ", ".join(f"{value:.4g} {gauge}" for gauge, value in self._read().items())

    def summary(self):
        return "Its medians in the second quarter and the last: " + ", ".join(
            "{:.4g} and {:.4g} {}".format(*self._medians(gauge), gauge) for gauge in TOLERANCE)

    def check(self):
        for gauge, (part, more) in TOLERANCE.items():
            early, late = self._medians(gauge)
            assert late <= early * (1 + part) + more, f"the router grew from {early:.4g} to {late:.4g} {gauge}"

    def _read(self):
        router = self._site.router
        return {"MB": psutil.Process(router.pid).memory_info().rss / 1e6, **self._site.descriptors(router)}

    def _medians(self, gauge):
        values = [sample[gauge] for sample in self._samples]
        quarter = len(values) // 4
        assert quarter, "the ring was hardly ever at rest; give the run more --minutes"
        return median(values[quarter:2 * quarter]), median(values[-quarter:])
