"""The scripts that share build/ configure it alike. CMake is real, but nothing is installed or compiled."""
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.process import DIE_WITH_PARENT, environment

CHECKOUT = Path(__file__).parents[2]
WOULD_BUILD = 42
STAND_INS = {
    "cmake": f'[ "$1" != --build ] || exit {WOULD_BUILD}; exec {shutil.which("cmake")} "$@"',
    "dpkg-query": "printf installed",
    "node": "true",
    "npm": "mkdir node_modules",
}


@pytest.fixture
def checkout(tmp_path):
    for name in ("scripts", "tests"):
        shutil.copytree(CHECKOUT / name, tmp_path / name, ignore=shutil.ignore_patterns("e2e", "node_modules"))
    for name in ("CMakeLists.txt", "README.md", "admin", "conf", "docs", "router"):
        (tmp_path / name).symlink_to(CHECKOUT / name)
    (tmp_path / "bin").mkdir()
    for name, line in STAND_INS.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    return tmp_path


def compiler_commands_after(checkout, script):
    variables = environment({"PATH": f"{checkout / 'bin'}:{os.environ['PATH']}", "TEST_BUILD_DIR": ""})
    result = subprocess.run([*DIE_WITH_PARENT, checkout / "scripts" / script], env=variables, capture_output=True,
                            text=True)
    assert result.returncode == WOULD_BUILD, result.stderr
    return {unit["command"] for unit in json.loads((checkout / "build/compile_commands.json").read_text())}


def test_no_script_compiles_again_what_another_has_compiled(checkout):
    compiled = compiler_commands_after(checkout, "demo")
    assert compiled and not [command for command in compiled if "/tests/unit/" in command]
    for script in ("test", "bench", "soak", "command-page", "demo"):
        commands = compiler_commands_after(checkout, script)
        assert compiled <= commands, f"scripts/{script} changes the compiler's flags"
        compiled = commands
    assert all("-Werror" in command.split() for command in compiled)
