"""Web frameworks' caches, unpatched, through a router with four shards and no other setting."""
import functools

import django.conf
import pytest
from django.utils.module_loading import import_string

from harness.programs import check_stored, php

PAGES = {f"page:{n}": {"number": n} for n in range(40)}


def django_cache(network, cluster):
    if not django.conf.settings.configured:
        django.conf.settings.configure()
    cache = import_string("django_redis.cache.RedisCache")(f"redis://127.0.0.1:{cluster.router.port}/0", {})
    network.callback(cache.client.get_client().connection_pool.disconnect)
    return cache


def test_django_sets_gets_and_deletes_many_keys(network):
    cluster = network.cluster(4)
    cache, names = django_cache(network, cluster), list(PAGES)
    cache.set_many(PAGES, timeout=1000)
    check_stored(cluster)
    assert cache.get_many([*names, "missing"]) == PAGES
    assert [name for name in names if not 800 < cache.ttl(name) <= 1000] == []

    assert cache.delete_many([*names[:20], "missing"]) == 20
    assert cache.get_many(names) == {name: PAGES[name] for name in names[20:]}
    assert cache.delete_pattern("page:2*") == 10
    assert sorted(cache.keys("*")) == names[30:]

    cache.clear()
    assert cache.get_many(names) == {}
    assert cluster.contents() == {}


def test_django_counts_only_keys_that_exist(network):
    cluster = network.cluster(4)
    cache, counters = django_cache(network, cluster), {f"visits:{n}": n for n in range(20)}
    cache.set_many(counters, timeout=None)
    check_stored(cluster)
    assert [cache.incr(name, 5) for name in counters] == list(range(5, 25))
    assert cache.get_many(counters) == {name: count + 5 for name, count in counters.items()}
    with pytest.raises(ValueError, match="not found"):
        cache.incr("missing")


@pytest.mark.parametrize("adapter", ["RedisTagAwareAdapter", "TagAwareAdapter"])
def test_symfony_invalidates_every_item_with_a_tag_and_no_other(network, adapter):
    cluster = network.cluster(4)
    cache, neighbour = (functools.partial(php, "symfony-cache.php", cluster.router.port, adapter, namespace)
                        for namespace in ("shop", "blog"))
    assert cache("save") is True and neighbour("save") is True
    check_stored(cluster, "shop:item*")
    assert cache("hits") == list(range(80))

    assert cache("invalidate", "even") is True
    assert cache("hits") == list(range(1, 80, 2))
    assert cache("invalidate", "tens0", "tens1", "unused") is True
    assert cache("delete", *(f"item{n}" for n in range(60, 80))) is True
    assert cache("hits") == list(range(21, 60, 2))

    assert cache("save") is True
    assert cache("invalidate", "odd") is True
    assert cache("hits") == list(range(0, 80, 2))
    check_stored(cluster)

    assert cache("clear") is True
    assert cache("hits") == []
    assert neighbour("hits") == list(range(80))
