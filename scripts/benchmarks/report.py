"""Results as tables. The JSON output holds the same rows, with every field."""

from dataclasses import dataclass

Row = dict[str, object]

# The heading and the format of each field that a table can show.
COLUMNS = {
    "cpu_us_per_request": ("CPU µs/request", ",.2f"),
    "cpu_ratio": ("treering's CPU / this", ".2f"),
    "kernel_share": ("in the kernel", ".0%"),
    "io_calls_per_request": ("reads and writes/request", ",.2f"),
    "requests": ("requests", ",.0f"),
    "requests_per_second": ("requests/s", ",.0f"),
    "p99_us": ("p99 µs", ",.0f"),
    "peak_mb": ("peak MB", ".1f"),
    "depth": ("depth", "d"),
    "busiest": ("busiest / even share", ".2f"),
    "shard_cpu": ("most CPU of a shard", ".1%"),
    "shard_rate": ("its commands/s", ",.0f"),
    "commands_per_request": ("commands/request", ".3f"),
    "commands_over_off": ("/ copies off", ".3f"),
    "cpu_over_off": ("/ copies off", ".2f"),
    "throughput_over_off": ("/ copies off", ".2f"),
    "p99_over_off": ("/ copies off", ".2f"),
    "seconds_to_no_copy": ("seconds until no copy remains", ".2f"),
    "moved": ("moved", ",.0f"),
    "seconds": ("seconds", ".2f"),
    "keys_per_second": ("keys/s", ",.0f"),
    "speed_ratio": ("treering's / this", ".1f"),
    "p99_before_us": ("p99 µs before", ",.0f"),
    "max_us": ("slowest µs", ",.0f"),
    "shards": ("shards", ",d"),
    "lookup_ns": ("lookup ns", ".1f"),
    "build_ms": ("build ms", ".1f"),
    "fullest_share": ("fullest / its share", ".3f"),
    "keys": ("keys", ",d"),
    "ms": ("ms", ",.2f"),
    "routers": ("routers", "d"),
    "median_ms": ("median ms", ",.2f"),
    "worst_ms": ("worst ms", ",.2f"),
    "usual_ms": ("median of all replies, ms", ",.2f"),
    "etcd_rate": ("etcd requests/s", ".2f"),
    "connections": ("connections to each shard", ".2f"),
    "writes": ("writes", "d"),
    "stale_writes": ("followed by an old value", "d"),
    "clients": ("clients", ",d"),
    "value_bytes": ("value bytes", ",d"),
    "cpu_growth": ("/ the row above", ".2f"),
    "threads": ("threads", "d"),
    "cpu_over_one": ("/ one thread", ".2f"),
    "busiest_thread": ("busiest thread's part", ".1%"),
    "futex_calls": ("futex calls", ",d"),
    "traced_requests": ("in requests", ",.0f"),
    "shard_us": ("shards' CPU µs/request", ",.1f"),
    "throughput_over_split": ("/ split", ".3f"),
    "shard_us_over_split": ("/ split", ".2f"),
    "elements": ("elements", ",d"),
    "median_us": ("median µs", ",.0f"),
    "time_over_short": ("/ short lists", ".2f"),
    "queues": ("queues", "d"),
    "jobs": ("jobs", ",d"),
    "p99_ms": ("p99 ms", ",.2f"),
    "ms_over_one": ("more than on one queue, ms", ".2f"),
    "instructions": ("instructions/request", ",.0f"),
    "instruction_ratio": ("this build's / this", ".3f"),
}


@dataclass(frozen=True)
class Table:
    workload: str
    title: str
    columns: list[str]
    rows: list[Row]

    def render(self) -> str:
        columns = [self._column(name) for name in self.columns if any(name in row for row in self.rows)]
        lines = ["   ".join(cells) for cells in zip(*columns)]
        return "\n".join([f"{self.workload}: {self.title}", *(f"  {line}".rstrip() for line in lines), ""])

    def _column(self, name: str) -> list[str]:
        heading, number_format = COLUMNS.get(name, (name, ""))
        cells = [heading, *(format(row[name], number_format) if name in row else "" for row in self.rows)]
        width = max(map(len, cells))
        return [cell.rjust(width) if number_format else cell.ljust(width) for cell in cells]
