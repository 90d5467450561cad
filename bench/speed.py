"""Throughput of one worker in the text protocol, beside the limit of the machine."""
from bench import chart, throughput
from bench.harness import built, selected, settings, table
from bench.report import section
from bench.throughput import MULTIGET, PIPELINED, PIPELINED_SET, SINGLE, Cache, Row

ROWS = {
    "request-reply": Row("64 connections, one request at a time, 10% sets", SINGLE),
    "pipelined": Row("16 connections, 32 requests at a time, 10% sets", PIPELINED),
    "multiget": Row("16 connections, 100 keys in a get", MULTIGET),
    "pipelined-set": Row("16 connections, 32 sets at a time", PIPELINED_SET),
    "large-value": Row("16 connections, 4,000 values of 64 KiB, 10% sets",
                       {"connections": 16, "set_percent": 10},
                       Cache(keys=4_000, value_bytes="65536")),
}


def run(memcached: str, quick: bool) -> str:
    rows = selected(ROWS)
    if not rows:
        return ""
    programs = [memcached, str(settings.larder), str(built("bench/bare/bare"))]
    cells, ratios = [], {}
    for name, (theirs, ours, bare) in throughput.measure(programs, rows, quick).items():
        ratios[name] = ours.ratio(theirs)
        cells.append([name, rows[name].description, theirs, ours, ours.ratio_with_range(theirs),
                      f"{bare.ratio(theirs):.2f}x", f"{ours.ratio(bare):.0%}",
                      f"{theirs.peak_rss_mib:.0f} / {ours.peak_rss_mib:.0f}"])
    return section(
        "Speed",
        chart.figure("speed", "Keys per second of server CPU, relative to memcached", ratios),
        table(["Row", "Load", "memcached", "Larder", "Ratio", "Limit", "Share of it",
               "Peak RSS, MiB (memcached / Larder)"], cells, text_columns=2),
        throughput.method(),
        """Each server runs with `-t 1 -m 1024`, pinned to one CPU, and the client is pinned to
        another; they talk over loopback. Keys have 20 bytes and are drawn uniformly; unless the row
        says otherwise there are a million, with values of 100 bytes. The client checks every reply.
        The limit is the ratio of a server that only keeps its items
        (`bench/bare`). Rows with the same items run in turn on the same processes, so their peak
        RSS includes the rows above.""")
