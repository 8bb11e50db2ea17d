"""The command line of scripts/serializable."""
import argparse
import re
import signal
import sys


def seed_range(text):
    found = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    seeds = found and range(int(found[1]), int(found[2] or found[1]) + 1)
    if not seeds:
        raise argparse.ArgumentTypeError(f"{text!r} is not a seed, or a range such as 1-1000")
    return seeds


def read_options():
    parser = argparse.ArgumentParser(
        prog="scripts/serializable",
        description="Runs transactions on several shards through three routers, which are killed and frozen while the "
                    "ring changes. Fails unless each seed's history is strictly serializable.",
        epilog="TEST_BUILD_DIR names a directory with a built router, and skips the build.")
    parser.add_argument("--seeds", type=seed_range, default="1-20", metavar="FIRST[-LAST]",
                        help="a seed decides the commands, faults and changes, but not their timing (default: 1-20)")
    parser.add_argument("--jobs", type=int, default=4, metavar="N",
                        help="seeds to run at once, each on servers of its own (default: 4)")
    parser.add_argument("--routers", choices=["lone", "fleet"],
                        help="only a fleet changes its ring (default: a fleet for even seeds, lone routers for odd)")
    parser.add_argument("--cross-shard", choices=["atomic", "split"], default="atomic",
                        help="the routers' setting; split must fail (default: atomic)")
    parser.add_argument("--keep-going", action="store_true", help="run the other seeds after one has failed")
    options = parser.parse_args()
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


if __name__ == "__main__":
    options = read_options()
    # --help must work before the harness's packages are installed.
    from .jobs import run_seeds

    # Unwinding is what stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(0 if run_seeds(options) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
