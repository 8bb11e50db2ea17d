"""A program that was written against a release keeps working. The files under golden/ come from its real programs."""
import pytest

from harness.cluster import is_crossslot
from harness.guarded import signed_in, use_every_feature
from harness.redis_server import HAS_7_0, RELEASE
from harness.watched import warning_about
from released import GOLDEN, RELEASES, interface

# What use_every_feature sends as an application.
APPLICATION = "+get +mget +rpush +blpop +watch +evalsha +fcall +subscribe +publish +strlen".split()
# Releases that list the same permissions share a test.
PERMISSIONS = {(GOLDEN / release / "permissions.txt").read_text(): release for release in RELEASES}
# Defaults that have changed on purpose: what a release had, and what stands in its place.
NEW_DEFAULTS = {'cross_shard="refuse"': 'cross_shard="atomic"'}
FOR_ATOMICITY = "+subscribe +publish +watch +discard +pubsub|numsub"


@pytest.mark.parametrize("part", interface.PARTS)
def test_every_field_metric_flag_and_setting_is_still_there(network, part):
    present = interface.observe(network, part)
    paths = sorted(GOLDEN.glob(f"*/interface/{part}.txt"))
    assert paths
    for path in paths:
        promised = interface.Facts.read(path)
        assert promised
        if RELEASE != ("redis", (7, 0)):
            promised.pop(f"lone: {interface.PASSED_ON}", None)
        if part == "settings":
            promised["settings: defaults"] = {NEW_DEFAULTS.get(fact, fact) for fact in promised["settings: defaults"]}
        assert promised.missing_from(present) == {}, path


@pytest.mark.parametrize("in_fleet", [False, True], ids=["lone", "fleet"])
@pytest.mark.parametrize("permissions", PERMISSIONS, ids=PERMISSIONS.values())
def test_a_user_with_the_released_permissions_serves_and_reshards(network, permissions, in_fleet):
    servers = [network.redis("--requirepass", "own") for _ in range(4)]
    *shards, newcomer = direct = [signed_in(server, "own") for server in servers]
    rules = [rule for rule in permissions.split() + APPLICATION if HAS_7_0 or not rule.startswith("+f")]
    for shard in direct:
        assert shard("ACL", "SETUSER", "treering", "on", ">secret", *rules) == "OK"
    store = {"fleet": network.etcd().fleet(lease="20s")} if in_fleet else {"state_dir": str(network.directory())}
    router = network.router(dict(zip("abc", servers)), backend={"username": "treering", "password": "secret"},
                            timeout="30s", **store)
    use_every_feature(router.client, router.admin, shards, newcomer)


@pytest.mark.parametrize("granted", ["", *(FOR_ATOMICITY.replace(one, "") for one in FOR_ATOMICITY.split())])
def test_a_user_from_before_atomic_commands_is_told_what_they_need(network, granted):
    rules = (GOLDEN / "18ccb90" / "permissions.txt").read_text().split() + granted.split()
    user = ["--user", "treering", "on", ">secret", *(rule for rule in rules if HAS_7_0 or not rule.startswith("+f"))]
    cluster = network.cluster(2, redis_args=user, backend={"username": "treering", "password": "secret"},
                              state_dir=str(network.directory()), timeout="30s")
    client, a, b = cluster.client(), cluster.key_on("a"), cluster.key_on("b")
    keys = [f"key:{n}" for n in range(100)]
    assert client.pipeline(("SET", key, 1) for key in keys) == ["OK"] * len(keys)
    for name in cluster.shards:
        warning_about(cluster.router, f"shard {name}", "takes no part in transactions", FOR_ATOMICITY)

    before = cluster.contents()
    transaction = client.pipeline([("MULTI",), ("SET", a, 2), ("SET", b, 2), ("EXEC",)])[-1]
    for reply in (transaction, client("RENAME", a, b)):
        assert is_crossslot(reply, a, b, reason=FOR_ATOMICITY), reply
    assert cluster.contents() == before

    newcomer = network.redis(*user)
    result = cluster.router.admin("add", "c", newcomer.address)
    assert result.returncode == 0, result.stdout + result.stderr
    assert newcomer.keys() and client("EXISTS", *keys) == len(keys)
