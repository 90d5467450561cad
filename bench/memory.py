"""Items per MiB, and miss ratios, in a cache that is too small."""
import functools
import itertools
import random

from bench import chart
from bench.harness import selected
from bench.look_aside import CACHE_MIB, Application, Row, chunks, compare, key_of
from bench.report import section

QUICK_DIVISOR = 200


def density(divisor: int, application: Application) -> float:
    numbers = range(1_600_000 // divisor)
    application.store(numbers, lambda _: 30)
    kept = sum(len(application.present(keys)) for keys in chunks(map(key_of, numbers), 100))
    return kept / application.server.peak_rss_mib()


@functools.lru_cache(maxsize=1)
def zipf(keys: int, requests: int) -> list[int]:
    weights = list(itertools.accumulate(1 / rank for rank in range(1, keys + 1)))
    return random.Random(1).choices(range(keys), cum_weights=weights, k=requests)


def skewed(divisor: int, application: Application) -> float:
    def size_of(number: int) -> int:
        return 50 + number * 37 % 500

    half = 2_000_000 // divisor
    numbers = zipf(keys=half, requests=2 * half)
    application.miss_ratio(numbers[:half], size_of)
    return application.miss_ratio(numbers[half:], size_of)


def size_shift(divisor: int, application: Application) -> float:
    application.store(range(10**6, 10**6 + 10**6 // divisor), lambda _: 60)
    numbers = random.Random(2).choices(range(20_000 // divisor), k=400_000 // divisor)
    return application.miss_ratio(numbers, lambda _: 2000)


def run(memcached: str, quick: bool) -> str:
    divisor = QUICK_DIVISOR if quick else 1
    rows = selected({
        "density": Row("items per MiB of peak RSS", functools.partial(density, divisor), True),
        "skewed": Row("miss ratio", functools.partial(skewed, divisor)),
        "size-shift": Row("miss ratio", functools.partial(size_shift, divisor)),
    })
    if not rows:
        return ""
    table, ratios = compare(memcached, rows)
    return section(
        "Density and miss ratio",
        chart.figure("memory", "More items and fewer misses, relative to memcached", ratios),
        table,
        f"""Each row runs once on a fresh server with `-t 1 -m {CACHE_MIB}`, and RSS is that of the
        whole process. *density* stores 1.6 million items with keys of 20 bytes and values of 30,
        and counts those that can still be read. In the other rows the client gets 100 keys at a
        time and sets what was missing. *skewed* draws 4 million requests from 2 million keys (Zipf
        1.0, values of 50 to 550 bytes) and counts the second half. *size-shift* fills the cache
        with values of 60 bytes, then makes 400,000 requests for 20,000 values of 2,000 bytes, which
        would all fit.""")
