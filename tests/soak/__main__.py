"""The command line of scripts/soak."""
import argparse
import random
import signal
import sys


def read_options():
    parser = argparse.ArgumentParser(
        prog="scripts/soak",
        description="Runs clients that know every right answer, while the ring changes and shards restart. Fails on a "
                    "wrong reply, a lost or misplaced key, or growth of a router's memory or descriptors.",
        epilog="TEST_BUILD_DIR names a directory with a built router, and skips the build.")
    parser.add_argument("--minutes", type=float, default=20, help="length of the run, at least 1 (default: 20)")
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000),
                        help="decides the commands, changes and faults, but not their timing (default: random)")
    parser.add_argument("--routers", type=int, default=1, metavar="N",
                        help="more than 1 makes a fleet on etcd, whose routers are killed and frozen too (default: 1)")
    options = parser.parse_args()
    if not 1 <= options.minutes < float("inf"):
        parser.error("--minutes must be a number from 1 up: a shorter run has too few samples to judge growth")
    if options.routers < 1:
        parser.error("--routers must be at least 1")
    return options


if __name__ == "__main__":
    options = read_options()
    # --help must work before the harness's packages are installed.
    from .run import soak

    # Unwinding is what stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(0 if soak(options.minutes, options.seed, options.routers) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
