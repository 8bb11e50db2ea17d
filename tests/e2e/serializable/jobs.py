"""Runs many seeds in several processes, each of which keeps its servers from one seed to the next."""
import contextlib
import multiprocessing
import resource
import time
import traceback
from collections import Counter

from harness import Network

from .site import Site
from .trial import Trial, summary

LOG_LINES = 12


def is_fleet(seed, options):
    return options.routers == "fleet" if options.routers else seed % 2 == 0


def report(failure, network):
    is_verdict = isinstance(failure, AssertionError)
    lines = traceback.format_exception_only(failure) if is_verdict else traceback.format_exception(failure)
    for number, router in enumerate(network.routers[:3]):
        lines += [f"The end of the log of router {number}:\n",
                  *(f"  {line}\n" for line in router.log().splitlines()[-LOG_LINES:])]
    return "".join(lines)


def work(options, seeds, taken, results):
    """Sends each seed's counts, or the text of its failure, and then None."""
    def take():
        with taken.get_lock():
            taken.value += 1
            return seeds[taken.value - 1] if taken.value <= len(seeds) else None

    network, site = Network(), None
    try:
        while (seed := take()) is not None:
            try:
                if site is None or site.is_fleet != is_fleet(seed, options):
                    network.close()
                    network = Network()
                    site = Site(network, is_fleet(seed, options), cross_shard=options.cross_shard)
                results.put((seed, Trial(site, seed).run()))
            except Exception as failure:
                results.put((seed, report(failure, network)))
                site = None
                # A router that has crashed fails its own closing.
                with contextlib.suppress(AssertionError):
                    network.close()
    except KeyboardInterrupt:
        pass
    finally:
        try:
            network.close()
        finally:
            results.put(None)


def run_seeds(options):
    began = time.monotonic()
    seeds = sorted(options.seeds, key=lambda seed: is_fleet(seed, options))
    taken, results = multiprocessing.Value("i", 0), multiprocessing.SimpleQueue()
    jobs = [multiprocessing.Process(target=work, args=(options, seeds, taken, results), daemon=True)
            for _ in range(min(options.jobs, len(seeds)))]
    for job in jobs:
        job.start()
    counts, passed, failed = Counter(), 0, []
    for _ in jobs:
        for seed, result in iter(results.get, None):
            if isinstance(result, str):
                print(f"Seed {seed} FAILED: {result}", flush=True)
                failed.append(seed)
                if not options.keep_going:
                    taken.value = len(seeds)
                continue
            counts += result
            passed += 1
            if passed % 50 == 0:
                print(f"{passed} of {len(seeds)} seeds have passed, in {time.monotonic() - began:.0f} s", flush=True)
    for job in jobs:
        job.join()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(summary(counts))
    print(f"{passed} of {len(seeds)} seeds passed, in {time.monotonic() - began:.0f} s, "
          f"with {usage.ru_utime + usage.ru_stime:.0f} s of CPU.")
    if failed:
        print("Failed:", *sorted(failed))
    return passed == len(seeds) and not any(job.exitcode for job in jobs)
