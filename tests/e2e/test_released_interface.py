"""A program that was written against a release keeps working. The files under golden/ come from its real programs."""
import pytest

from harness.guarded import signed_in, use_every_feature
from harness.redis_server import HAS_7_0, RELEASE
from released import GOLDEN, RELEASES, interface

# What use_every_feature sends as an application.
APPLICATION = "+get +mget +rpush +blpop +watch +evalsha +fcall +subscribe +publish +strlen".split()
# Releases that list the same permissions share a test.
PERMISSIONS = {(GOLDEN / release / "permissions.txt").read_text(): release for release in RELEASES}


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
