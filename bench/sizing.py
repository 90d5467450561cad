"""What `stats sizing` foretells, beside real servers of those sizes."""
import functools
import itertools
import json
import random
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.harness import MIB, Server, progress, selected, settings, table
from bench.loads import chunks
from bench.look_aside import Application, key_of, value_of
from bench.report import section
from bench.traces import CREDIT, read_trace

CACHE_MIB = 16
PERCENTS = [25, 50, 200, 400]
# Past about 70 MB of stores a second compression falls behind, and what a server holds is a race.
PACED_READS_PER_S = 50_000


@dataclass(frozen=True)
class Load:
    numbers: Sequence[int]
    size_of: Callable[[int], int]
    make_value: Callable[[int, int], bytes] = value_of
    is_paced: bool = False
    today_mib: int = CACHE_MIB
    flags: Sequence[str] = ()
    # What else happens to each hundred keys, once they have been read.
    afterwards: Callable[[Application, Sequence[int]], None] = lambda application, numbers: None


@functools.cache
def orders() -> bytes:
    rng = random.Random(1)
    return json.dumps([{"id": rng.randrange(10**6), "status": rng.choice(["open", "paid", "sent"]),
                        "created_at": f"2026-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"}
                       for _ in range(20_000)]).encode()


def json_of(number: int, size: int) -> bytes:
    start = number * 7919 % MIB
    return orders()[start:start + size]


def json_or_noise(number: int, size: int) -> bytes:
    return (json_of if number % 2 else value_of)(number, size)


def zipf(exponent: float, keys: int, reads: int) -> list[int]:
    weights = list(itertools.accumulate(rank ** -exponent for rank in range(1, keys + 1)))
    return random.Random(1).choices(range(keys), cum_weights=weights, k=reads)


def around(mean_bytes: int) -> Callable[[int], int]:
    return lambda number: mean_bytes * (75 + number * 37 % 51) // 100


def mixed(number: int) -> int:
    return 8000 if number * 7919 % 10 == 0 else 200


def shifting(reads: int) -> list[int]:
    """Five times, half of the keys give way to new ones."""
    return [number + number % 2 * 100_000 * (5 * at // reads)
            for at, number in enumerate(zipf(0.8, 50_000, reads))]


def overwrite_and_delete(application: Application, numbers: Sequence[int]) -> None:
    application.store(numbers[:40], lambda number: random.randrange(500, 1500))
    application.connection.sendall(
        b"".join(b"delete %s noreply\r\n" % key_of(number) for number in numbers[-10:]))


def give_ttls(application: Application, numbers: Sequence[int]) -> None:
    """A third of the keys expire once they are idle for two seconds, and a third for four."""
    application.connection.sendall(b"".join(
        b"touch %s %d noreply\r\n" % (key_of(number), number % 3 * 2) for number in numbers))


def store_reserved(application: Application, numbers: Sequence[int]) -> None:
    """Keys that nobody reads, which only their reserve keeps."""
    application.store([10**15 + random.randrange(10**6) for _ in range(5)], around(1000))


def loop(memories: float, reads: int, value_bytes: int = 1000) -> Load:
    keys = int(memories * CACHE_MIB * MIB / (value_bytes + 40))
    return Load([number % keys for number in range(reads)], around(value_bytes))


def trace(path: Path, reads: int) -> Load:
    numbers = read_trace(path, reads)
    return Load(numbers, around(min(CACHE_MIB * MIB * 10 // len(set(numbers)), MIB // 2)))


def run_at(percent: int, load: Load) -> dict[str, str]:
    """`stats sizing` after the load, whose `hit_ratio_at_100` is counted and not estimated."""
    random.seed(1)
    with Server(settings.larder, "-t", 1, "-m", load.today_mib * percent // 100, *load.flags,
                cpus=None) as server, server.connect() as connection:
        application = Application(server, connection, False, load.make_value)
        began = time.monotonic()
        for done, numbers in enumerate(chunks(load.numbers, 100)):
            application.miss_ratio(numbers, load.size_of)
            load.afterwards(application, numbers)
            if load.is_paced:
                time.sleep(max(began + 100 * done / PACED_READS_PER_S - time.monotonic(), 0))
        return server.stats("sizing")


def run(memcached: str, quick: bool) -> str:
    reads = 20_000 if quick else 400_000
    loads: dict[str, Callable[[], Load]] = {
        "zipf-0.7": lambda: Load(zipf(0.7, 100_000, reads), around(1000)),
        "zipf-1.0": lambda: Load(zipf(1.0, 300_000, reads), around(1000)),
        "zipf-mixed-sizes": lambda: Load(zipf(0.8, 100_000, reads), mixed),
        "zipf-tiny": lambda: Load(zipf(0.5, 250_000, 3 * reads), around(20)),
        "zipf-json": lambda: Load(zipf(0.7, 300_000, reads), around(1000), json_of, True),
        "zipf-half-json": lambda: Load(zipf(0.7, 100_000, reads), around(1000), json_or_noise,
                                       True),
        "half-json-with-room": lambda: Load(zipf(0.3, 45_000, reads), around(1000), json_or_noise,
                                            True, today_mib=64),
        "shifting": lambda: Load(shifting(reads), around(1000)),
        "overwrites": lambda: Load(zipf(0.7, 100_000, reads), around(1000),
                                   afterwards=overwrite_and_delete),
        "ttls": lambda: Load(zipf(0.7, 100_000, reads), around(1000), is_paced=True,
                             afterwards=give_ttls),
        "reserve": lambda: Load(zipf(0.7, 100_000, reads), around(1000), afterwards=store_reserved,
                                today_mib=32, flags=["--reserve", "key:1=5m"]),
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
        table(["Load", "Hits today", "A quarter", "Half", "Twice", "Four times",
               "Worst error, points"], rows),
        f"""Each cell is the hit ratio in percent that a server with `-m {CACHE_MIB}` foretold, and
        the one that a server of that size had. Up to {reads:,} reads start on an empty cache, and
        what is missing is stored. A loop is named by its size, in `-m`. The rows with JSON or TTLs
        are paced to {PACED_READS_PER_S:,} reads a second, and those with room and with a reserve
        start from 64 and 32 MiB.
        {CREDIT if paths else ""}""")
