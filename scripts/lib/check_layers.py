"""Checks that each folder of router/ includes only from itself and the folders before it in the list of layers."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROUTER = Path(__file__).resolve().parents[2] / "router"
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def read_layers() -> list[str]:
    found = re.search(r"set\(layers\s([^)]+)\)", (ROUTER / "CMakeLists.txt").read_text())
    if not found:
        sys.exit("router/CMakeLists.txt has no set(layers ...)")
    return found[1].split()


def layer_of(file: Path) -> str | None:
    """The folder of router/ that holds the file, if any."""
    folders = file.relative_to(ROUTER).parts[:-1] if file.is_relative_to(ROUTER) else ()
    return folders[0] if folders else None


def faults(file: Path, layers: list[str]) -> Iterator[str]:
    own = layer_of(file.resolve())
    if own is None:
        return
    if own not in layers:
        yield f"{file}: {own}/ is missing from the layers in router/CMakeLists.txt"
        return
    for number, line in enumerate(file.read_text().splitlines(), 1):
        if include := INCLUDE.match(line):
            base = file.resolve().parent if include[1].startswith(".") else ROUTER
            used = layer_of(Path(os.path.normpath(base / include[1])))
            if used in layers[layers.index(own) + 1:]:
                yield f"{file}:{number}: {own}/ may not include from {used}/, which is a later layer"


if __name__ == "__main__":
    order = read_layers()
    sys.exit("\n".join(fault for name in sys.argv[1:] for fault in faults(Path(name), order)) or None)
