"""What `stats sizing` foretells, beside real servers of those sizes."""
import functools
import itertools
import json
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.harness import MIB, Server, progress, selected, settings, table
from bench.look_aside import Application, value_of
from bench.report import section
from bench.traces import CREDIT, read_trace

CACHE_MIB = 16
PERCENTS = [50, 200, 400]


@dataclass(frozen=True)
class Load:
    numbers: Sequence[int]
    size_of: Callable[[int], int]
    make_value: Callable[[int, int], bytes] = value_of


@functools.cache
def orders() -> bytes:
    rng = random.Random(1)
    return json.dumps([{"id": rng.randrange(10**6), "status": rng.choice(["open", "paid", "sent"]),
                        "created_at": f"2026-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"}
                       for _ in range(20_000)]).encode()


def json_of(number: int, size: int) -> bytes:
    start = number * 7919 % MIB
    return orders()[start:start + size]


def zipf(exponent: float, keys: int, reads: int) -> list[int]:
    weights = list(itertools.accumulate(rank ** -exponent for rank in range(1, keys + 1)))
    return random.Random(1).choices(range(keys), cum_weights=weights, k=reads)


def around(mean_bytes: int) -> Callable[[int], int]:
    return lambda number: mean_bytes * (75 + number * 37 % 51) // 100


def mixed(number: int) -> int:
    return 8000 if number * 7919 % 10 == 0 else 200


def loop(memories: float, reads: int, value_bytes: int = 1000) -> Load:
    keys = int(memories * CACHE_MIB * MIB / (value_bytes + 40))
    return Load([number % keys for number in range(reads)], around(value_bytes))


def trace(path: Path, reads: int) -> Load:
    numbers = read_trace(path, reads)
    return Load(numbers, around(min(CACHE_MIB * MIB * 10 // len(set(numbers)), MIB // 2)))


def run_at(percent: int, load: Load) -> dict[str, str]:
    """`stats sizing` after the load, whose `hit_ratio_at_100` is counted and not estimated."""
    with Server(settings.larder, "-t", 1, "-m", CACHE_MIB * percent // 100, cpus=None) as server:
        with server.connect() as connection:
            application = Application(server, connection, False, load.make_value)
            application.miss_ratio(load.numbers, load.size_of)
        return server.stats("sizing")


def run(memcached: str, quick: bool) -> str:
    reads = 20_000 if quick else 400_000
    loads: dict[str, Callable[[], Load]] = {
        "zipf-0.7": lambda: Load(zipf(0.7, 100_000, reads), around(1000)),
        "zipf-1.0": lambda: Load(zipf(1.0, 300_000, reads), around(1000)),
        "zipf-mixed-sizes": lambda: Load(zipf(0.8, 100_000, reads), mixed),
        "zipf-json": lambda: Load(zipf(0.7, 300_000, reads), around(1000), json_of),
        **{f"loop-{size}": functools.partial(loop, size, reads) for size in (0.7, 1.3, 3)},
        "loop-1.5-large": lambda: loop(1.5, reads // 10, 8000),
    }
    paths = sorted(settings.traces.glob("*.xz")) if settings.traces else []
    loads |= {path.stem: functools.partial(trace, path, reads) for path in paths}
    rows = []
    for name, make in selected(loads).items():
        load = make()
        foretold = run_at(100, load)
        pairs = [(100 * float(foretold[f"hit_ratio_at_{percent}"]),
                  100 * float(run_at(percent, load)["hit_ratio_at_100"])) for percent in PERCENTS]
        rows.append([name, f"{float(foretold['hit_ratio_at_100']):.1%}",
                     *(f"{estimate:.1f} / {real:.1f}" for estimate, real in pairs),
                     f"**{max(abs(estimate - real) for estimate, real in pairs):.1f}**"])
        progress("  " + "  ".join(rows[-1]))
    if not rows:
        return ""
    return section(
        "Sizing",
        table(["Load", "Hits today", "Half", "Twice", "Four times", "Worst error, points"], rows),
        f"""Each cell is the hit ratio in percent that a server with `-m {CACHE_MIB}` foretold, and
        the one that a server of that size had. Up to {reads:,} reads start on an empty cache, and
        what is missing is stored. A loop is named by its size, in `-m`.
        {CREDIT if paths else ""}""")
