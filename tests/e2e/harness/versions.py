"""Marks for tests that do not hold on every Redis that can be a shard."""
import pytest

from .redis_server import REDIS_VERSION


def needs_redis(major, minor):
    return pytest.mark.skipif(REDIS_VERSION < (major, minor), reason=f"needs Redis {major}.{minor} or later")


like_7_0 = pytest.mark.skipif(REDIS_VERSION != (7, 0), reason="the router has the table and the words of Redis 7.0")
