"""Draws the load on each shard, with copies off and on, from the JSON output of the hot suite."""

import json
import sys
from collections.abc import Iterator, Sequence
from math import ceil

from .balance import COPIES_OFF
from .routers import Treering

WORKLOAD = "hot-zipf-1.2"
WIDTH, HEIGHT = 760, 320
TOP, BASE = 92, 280
PANEL = 320


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{words}</text>'


def _panel(left: int, name: str, colour: str, loads: Sequence[float], most: int) -> Iterator[str]:
    def height(load: float) -> float:
        return load / most * (BASE - TOP)

    yield _text(left, TOP - 14, f"{name}: the busiest runs {max(loads):.2f}×", f'font-weight="bold" fill="{colour}"')
    for tick in range(most + 1):
        y = BASE - height(tick)
        yield f'<path d="M{left} {y:.1f}h{PANEL}" stroke="#d8dee4"/>'
        yield _text(left - 6, y + 4, f"{tick}×", 'text-anchor="end"')
    step = PANEL / len(loads)
    for index, load in enumerate(loads):
        yield (f'<rect x="{left + index * step + 2:.1f}" y="{BASE - height(load):.1f}" width="{step - 4:.1f}"'
               f' height="{height(load):.1f}" fill="{colour}"/>')
    yield f'<path d="M{left} {BASE - height(1):.1f}h{PANEL}" stroke="#24292f" stroke-dasharray="4 3"/>'
    yield _text(left + PANEL / 2, BASE + 22, f"{len(loads)} shards", 'text-anchor="middle"')


def draw(off: Sequence[float], on: Sequence[float]) -> str:
    most = ceil(max(*off, *on, 1))
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}"'
        ' font-family="sans-serif" font-size="13" fill="#24292f">',
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="#fff"/>',
        _text(44, 26, "Load per shard under Zipf 1.2 reads", 'font-size="16" font-weight="bold"'),
        _text(44, 46, "Commands that each shard ran, over an even share of the requests (dashed)"),
        *_panel(44, "Copies off", "#bc4c00", off, most), *_panel(420, "Copies on", "#0969da", on, most), "</svg>"])


def main() -> None:
    if len(sys.argv) > 1:
        sys.exit("usage: scripts/bench --json hot | scripts/load-chart > docs/load-per-shard.svg")
    try:
        loads = {row["router"]: row["load_per_shard"] for table in json.load(sys.stdin)["tables"]
                 if table["workload"] == WORKLOAD for row in table["rows"] if row["depth"] == 1}
        print(draw(loads[COPIES_OFF.describe()], loads[Treering().describe()]))
    except (ValueError, KeyError, TypeError):
        sys.exit(f"load-chart: the input is not the output of scripts/bench --json with the workload {WORKLOAD}")


if __name__ == "__main__":
    main()
