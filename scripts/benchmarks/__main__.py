"""The command line of scripts/bench."""

import argparse
import json
import os
import platform
import resource
import signal
import sys
from dataclasses import asdict
from pathlib import Path

from .options import BenchError, Options
from .routers import ROUTERS
from .suites import SUITES


def make_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:12}{' '.join(suite.workloads)}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        prog="scripts/bench", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Measures the router on one core, with the shards and the load on another.",
        epilog=f"suites, and their workloads:\n{listing}")
    parser.add_argument("names", nargs="*", metavar="NAME", help="suites or workloads to run (default: forwarding)")
    parser.add_argument("--rounds", type=int, default=5, help="rounds to take the median of (default: 5)")
    parser.add_argument("--seconds", type=float, default=1, help="length of a round (default: 1)")
    parser.add_argument("--router", action="append", choices=ROUTERS,
                        help="compare only this one; may be repeated (default: all that are on PATH)")
    parser.add_argument("--untuned", action="store_true",
                        help="give the peers their default buffer size, not the one that is cheapest in a short trial")
    parser.add_argument("--trace", type=Path, metavar="FILE", help="replay these keys: one a line, plain or gzip")
    parser.add_argument("--move-keys", type=int, default=5_000_000, metavar="N",
                        help="keys in the shards for the move suite, of which a fifth move (default: 5000000)")
    parser.add_argument("--against", type=Path, metavar="PROGRAM",
                        help="another build of treering, whose instructions atomic-instructions counts too")
    parser.add_argument("--json", action="store_true", help="print JSON; the tables go to standard error")
    return parser


def read_options(parser: argparse.ArgumentParser, given: argparse.Namespace) -> Options:
    known = [workload for suite in SUITES.values() for workload in suite.workloads]
    workloads: list[str] = []
    for name in given.names or ["trace" if given.trace else "forwarding"]:
        if name not in SUITES and name not in known:
            parser.error(f"no suite or workload is named {name!r}; --help lists them")
        workloads += SUITES[name].workloads if name in SUITES else [name]
    replays = any(name in workloads for name in SUITES["trace"].workloads)
    if not given.trace and (replays or "hot-trace" in given.names):
        parser.error("a trace's workloads need --trace FILE")
    if given.trace and not replays and "hot-trace" not in workloads:
        parser.error("--trace FILE goes with the trace suite or the hot suite")
    if given.trace and not given.trace.is_file():
        parser.error(f"no such file: {given.trace}")
    if given.against and "atomic-instructions" not in workloads:
        parser.error("--against PROGRAM goes with atomic-instructions")
    if given.against and not (given.against.is_file() and os.access(given.against, os.X_OK)):
        parser.error(f"no such program: {given.against}")
    if given.rounds < 1 or not given.seconds >= 0.001:
        parser.error("--rounds must be at least 1, and --seconds at least 0.001")
    if given.move_keys < 1000:
        parser.error("--move-keys must be at least 1000")

    required = given.router or ["treering", "twemproxy"]
    for name in required:
        if not ROUTERS[name].installed():
            parser.error(f"cannot find {ROUTERS[name].program}")
    routers = [name for name, router in ROUTERS.items() if name in required or not given.router and router.installed()]
    return Options(given.rounds, given.seconds, routers, workloads, not given.untuned, given.trace, given.move_keys,
                   given.against and given.against.resolve())


def describe_machine() -> str:
    processor = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0].strip("\t :")
    return f"{processor or platform.machine()}, {len(os.sched_getaffinity(0))} cores, Linux {platform.release()}"


def main() -> None:
    parser = make_parser()
    given = parser.parse_intermixed_args()
    options = read_options(parser, given)
    most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))
    # Unwinding is what stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    output = sys.stderr if given.json else sys.stdout
    machine = describe_machine()
    print(f"{machine}. Rounds: {options.rounds}; figures are their medians.\n", file=output, flush=True)
    tables = []
    for suite in SUITES.values():
        if any(map(options.wants, suite.workloads)):
            for table in suite.run(options):
                print(table.render(), file=output, flush=True)
                tables.append(asdict(table))
    if given.json:
        print(json.dumps({"machine": machine, "options": asdict(options), "tables": tables}, indent=2, default=str))


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
