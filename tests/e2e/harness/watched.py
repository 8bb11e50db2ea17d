"""What an operator sees of a router's shards."""
import urllib.request

from .fleet import status_of
from .wait import PATIENCE, wait_until


def with_metrics(network, **settings):
    return {"metrics": {"listen": network.address()}, "timeout": "100s", **settings}


def row(router, name):
    return next(each for each in status_of(router)["shards"] if each["name"] == name)


def metrics(router):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{router.settings['metrics']['listen']}/metrics", timeout=PATIENCE) as page:
        return page.read().decode().splitlines()


def check_health(router, name, health, fault=None, cause=""):
    """Status, INFO, the metrics and the log all say so."""
    found = row(router, name)
    assert (found["health"], found.get("fault")) == (health, fault) and cause in found.get("error", ""), found
    assert f"name={name},health={health},fault={fault or 'none'}" in router("INFO", "treering").decode()
    lines = metrics(router)
    assert f'treering_shard_up{{shard="{name}"}} {int(health == "up")}' in lines
    faults = [line for line in lines if line.startswith(f'treering_shard_fault{{shard="{name}"')]
    assert faults == ([f'treering_shard_fault{{shard="{name}",fault="{fault}"}} 1'] if fault else [])
    if fault:
        wait_until(lambda: any(f"shard {name} (" in line and cause in line for line in router.log().splitlines()),
                   "the log has the cause")


def warning_about(router, *words):
    """Waits for a warning with these words, in both the status and the log."""
    def find():
        return next((text for text in status_of(router)["warnings"] if all(word in text for word in words)), None)
    warning = wait_until(find, f"status warns of {words}")
    wait_until(lambda: all(word in router.log() for word in words), "the log has it too")
    return warning
