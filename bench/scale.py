"""The cost of a request with ten times the items."""
from bench import throughput
from bench.harness import selected, settings, table
from bench.report import section
from bench.throughput import PIPELINED, PIPELINED_SET, Cache, Row

SMALL = Cache(megabytes=1024, keys=1_000_000)
LARGE = Cache(megabytes=8192, keys=10_000_000)

ROWS = {
    "1m-pipelined": Row("1 million, `-m 1024`", PIPELINED, SMALL),
    "1m-set": Row("1 million, `-m 1024`", PIPELINED_SET, SMALL),
    "10m-pipelined": Row("10 million, `-m 8192`", PIPELINED, LARGE),
    "10m-set": Row("10 million, `-m 8192`", PIPELINED_SET, LARGE),
}


def run(memcached: str, quick: bool) -> str:
    rows = selected(ROWS)
    if not rows:
        return ""
    speeds = throughput.measure([memcached, settings.larder], rows, quick)
    cells = [[name, rows[name].description, theirs, ours,
              ours.ratio_with_range(theirs),
              f"{1e9 / theirs.per_cpu_second:,.0f} / {1e9 / ours.per_cpu_second:,.0f}",
              f"{theirs.peak_rss_mib:,.0f} / {ours.peak_rss_mib:,.0f}"]
             for name, (theirs, ours) in speeds.items()]
    return section(
        "Ten times the size",
        table(["Row", "Items", "memcached", "Larder", "Ratio",
               "CPU ns per key (memcached / Larder)", "Peak RSS, MiB"], cells, text_columns=2),
        f"The loads are those of the pipelined and pipelined-set rows. {throughput.method()}")
