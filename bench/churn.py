"""Overwrites of changing sizes, and mixed TTLs: speed, and live items lost."""
from collections.abc import Callable

from bench import throughput
from bench.harness import (KEY_BYTES, MIB, Server, fill, load, progress, read_all, selected,
                           settings, table)
from bench.report import section
from bench.throughput import Cache, Row

CACHE_MIB = 64
SIZES = "100,1000"
MEAN_ITEM_BYTES = KEY_BYTES + 550
SHORT_TTL_S = 2
HALF_SETS = {"connections": 16, "depth": 32, "set_percent": 50}


def items_in(share_of_cache: float) -> int:
    """How many items have keys and values that add up to this share of -m."""
    return int(share_of_cache * CACHE_MIB * MIB / MEAN_ITEM_BYTES)


def lost_to_overwrites(server: Server, quick: bool) -> float:
    keys = items_in(0.7)
    fill(server, keys=keys, value_bytes=SIZES, allow_misses=True)
    # Half of the items stay as they are, so that one lost among them is not stored again.
    for seed in range(2, 3 if quick else 12):
        load(server, keys=keys // 2, value_bytes=SIZES, set_percent=100, depth=100, seed=seed,
             allow_misses=True)
    return read_all(server, keys=keys, value_bytes=SIZES).miss_ratio


def lost_to_short_ttls(server: Server, quick: bool) -> float:
    lasting, depth = items_in(0.4), 100
    fill(server, keys=lasting, value_bytes=SIZES, ttls=3600, allow_misses=True)
    fill_rate = items_in(0.3) / SHORT_TTL_S
    load(server, first_key=lasting, keys=10**9, distribution="sequential", value_bytes=SIZES,
         ttls=SHORT_TTL_S, set_percent=100, depth=depth, rate=fill_rate / depth,
         seconds=0.1 if quick else 4 * SHORT_TTL_S, allow_misses=True)
    return read_all(server, keys=lasting, value_bytes=SIZES).miss_ratio


SPEED_ROWS = {
    "resize": Row("twice as many items as fit", HALF_SETS,
                  Cache(CACHE_MIB, keys=items_in(2), value_bytes=SIZES, overfull=True)),
    "mixed-ttl": Row("the same, with TTLs of 1 s, 2 s, 1 min and 1 h", HALF_SETS,
                     Cache(CACHE_MIB, keys=items_in(2), value_bytes=SIZES, overfull=True,
                           ttls="1,2,60,3600")),
}
LOSS_ROWS: dict[str, tuple[str, Callable[[Server, bool], float]]] = {
    "resize-loss": ("half of the items are overwritten ten times", lost_to_overwrites),
    "mixed-ttl-loss": (f"40% lasts an hour; 30% is new items that last {SHORT_TTL_S} s, "
                       f"for {4 * SHORT_TTL_S} s", lost_to_short_ttls),
}


def speed_blocks(memcached: str, quick: bool) -> list[str]:
    rows = selected(SPEED_ROWS)
    speeds = throughput.measure([memcached, settings.larder], rows, quick)
    cells = [[name, rows[name].description, theirs, ours,
              ours.ratio_with_range(theirs),
              f"{theirs.miss_ratio:.2f} / {ours.miss_ratio:.2f}",
              f"{theirs.peak_rss_mib:.0f} / {ours.peak_rss_mib:.0f}"]
             for name, (theirs, ours) in speeds.items()]
    header = ["Row", "Load", "memcached", "Larder", "Ratio", "Miss ratio (memcached / Larder)",
              "Peak RSS, MiB"]
    return [table(header, cells, text_columns=2),
            f"""16 connections send 32 requests at a time, half of them sets.
            {throughput.method()}"""] if cells else []


def loss_blocks(memcached: str, quick: bool) -> list[str]:
    cells = []
    for name, (description, lost_share) in selected(LOSS_ROWS).items():
        cells.append([name, description])
        for program in (memcached, str(settings.larder)):
            with Cache(CACHE_MIB).start(program) as server:
                share = lost_share(server, quick)
            cells[-1].append(f"{share:.3%}" if share else "none")
            progress(f"  {name}: {server.name} {cells[-1][-1]}")
    return [table(["Row", "Load", "Lost by memcached", "Lost by Larder"], cells, text_columns=2),
            """Here the keys and values that are alive add up to 70% of `-m`, so nothing needs to be
            evicted. The figure is the share of lasting items that cannot be read at the end, in
            one run."""] if cells else []


def run(memcached: str, quick: bool) -> str:
    blocks = speed_blocks(memcached, quick) + loss_blocks(memcached, quick)
    if not blocks:
        return ""
    return section("Churn", f"""Servers run with `-t 1 -m {CACHE_MIB}`, and every set draws a new
                   size from 100 to 1,000 bytes.""", *blocks)
