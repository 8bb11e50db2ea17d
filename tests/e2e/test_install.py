"""What `cmake --install` and the Debian package deliver works away from the checkout."""
import configparser
import re
import shlex
from pathlib import Path

import pytest

from harness import Router
from harness.process import BUILD_DIR, environment
from harness.programs import output_of

CHECKOUT = Path(__file__).parents[2]
VERSION = re.search(r"project\(treering VERSION (\S+)", (CHECKOUT / "CMakeLists.txt").read_text())[1]

pytestmark = pytest.mark.skipif(not (BUILD_DIR / "cmake_install.cmake").exists(), reason="needs a CMake build")


def outside(*command):
    return output_of(*command, cwd="/", env=environment({}))


def check_programs(network, prefix):
    for name in ("treering", "treering-admin"):
        assert outside(prefix / "bin" / name, "--version") == f"{name} {VERSION}\n"
        assert "--version" in outside(prefix / "bin" / name, "--help")
        assert str(BUILD_DIR) not in outside("readelf", "--dynamic", prefix / "bin" / name)
    example = prefix / "share/treering/treering.toml"
    assert "[[shard]]" in outside(prefix / "bin/treering", "--config", example, "--check")

    shard = network.redis()
    router = Router(network.directory(), args=["--listen", network.address(), "--shard", f"a={shard.address}"])
    router.command[0] = prefix / "bin/treering"
    network.start(router)
    assert router("SET", "key", "value") == "OK" and shard("GET", "key") == b"value"
    assert shard.address in outside(prefix / "bin/treering-admin", "-p", router.port, "status")


def test_the_installed_programs_run(network):
    prefix = network.directory()
    outside("cmake", "--install", BUILD_DIR, "--prefix", prefix)
    check_programs(network, prefix)


@pytest.mark.timeout(300)
def test_the_unpacked_package_runs_and_has_a_sound_unit(network):
    directory, root = network.directory(), network.directory()
    output_of("cpack", "--config", BUILD_DIR / "CPackConfig.cmake", "-B", directory, timeout=240)
    package, = directory.glob(f"treering_{VERSION}_*.deb")
    assert {"libuv1", "libssl3"} <= set(re.split(r"[ ,]+", outside("dpkg-deb", "--field", package, "Depends")))
    assert {line.split()[1] for line in outside("dpkg-deb", "--contents", package).splitlines()} == {"root/root"}
    outside("dpkg-deb", "--extract", package, root)
    check_programs(network, root / "usr")

    unit = configparser.ConfigParser(interpolation=None)
    unit.read(root / "usr/lib/systemd/system/treering.service")
    service = unit["Service"]
    assert service["User"] == service["StateDirectory"] == "treering"
    assert (root / "usr/bin" / shlex.split(service["ExecStart"])[0]).exists()
    assert "HUP" in service["ExecReload"]
