"""Items per MiB, and miss ratios, in a cache that is too small."""
import functools
import itertools
import random

from bench import chart, loads
from bench.harness import MIB, selected
from bench.loads import chunks
from bench.look_aside import CACHE_MIB, Application, Row, compare, key_of
from bench.report import section

QUICK_DIVISOR = 200
VALUE_BYTES = 1000


def density(divisor: int, application: Application) -> float:
    numbers = range(1_600_000 // divisor)
    application.store(numbers, lambda _: 30)
    kept = sum(len(application.present(keys)) for keys in chunks(map(key_of, numbers), 100))
    return kept / application.server.peak_rss_mib()


@functools.lru_cache(maxsize=1)
def zipf(keys: int, requests: int) -> list[int]:
    return list(itertools.islice(loads.zipf(random.Random(1), keys, skew=1), requests))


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


def keys_in(mib: int, divisor: int) -> int:
    return mib * MIB // VALUE_BYTES // divisor


def fill_with_once_popular(divisor: int, application: Application) -> None:
    application.fetches_values = False
    numbers = range(10**9, 10**9 + keys_in(CACHE_MIB, divisor))
    application.play(loads.once_popular(numbers, batch=100), lambda _: VALUE_BYTES)


def write_then_read(divisor: int, application: Application) -> float:
    fill_with_once_popular(divisor, application)
    script = loads.write_then_read(keys_in(400, divisor), gap=keys_in(18, divisor), batch=100)
    return application.play(script, lambda _: VALUE_BYTES)


def working_set(order: loads.Order, divisor: int, application: Application) -> float:
    fill_with_once_popular(divisor, application)
    numbers = list(itertools.islice(order, 1_000_000 // divisor))
    return application.miss_ratio(numbers, lambda _: VALUE_BYTES)


def moving(divisor: int, application: Application) -> float:
    order = loads.moving(random.Random(3), keys_in(45, divisor), requests_per_key=10)
    return working_set(order, divisor, application)


def jumping(divisor: int, application: Application) -> float:
    order = loads.jumping(random.Random(4), keys_in(45, divisor), 250_000 // divisor)
    return working_set(order, divisor, application)


def looping(mib: int, divisor: int, application: Application) -> float:
    return working_set(loads.looping(keys_in(mib, divisor)), divisor, application)


def run(memcached: str, quick: bool) -> str:
    divisor = QUICK_DIVISOR if quick else 1
    rows = selected({
        "density": Row("items per MiB of peak RSS", functools.partial(density, divisor), True),
        "skewed": Row("miss ratio", functools.partial(skewed, divisor)),
        "size-shift": Row("miss ratio", functools.partial(size_shift, divisor)),
        "write-then-read": Row("miss ratio", functools.partial(write_then_read, divisor)),
        "moving": Row("miss ratio", functools.partial(moving, divisor)),
        "jumping": Row("miss ratio", functools.partial(jumping, divisor)),
        "looping": Row("miss ratio", functools.partial(looping, 45, divisor)),
        "looping-beyond": Row("miss ratio", functools.partial(looping, 80, divisor)),
    })
    if not rows:
        return ""
    table, ratios = compare(memcached, rows)
    return section(
        "Density and miss ratio",
        chart.figure("memory", "More items and fewer misses, relative to memcached", ratios)
        if ratios else "",
        table,
        f"""Each row runs once on a fresh server with `-t 1 -m {CACHE_MIB}`, and RSS is that of the
        whole process. *density* stores 1.6 million items with keys of 20 bytes and values of 30,
        and counts those that can still be read. In the other rows the client gets 100 keys at a
        time and sets what was missing. *skewed* draws 4 million requests from 2 million keys (Zipf
        1.0, values of 50 to 550 bytes) and counts the second half. *size-shift* fills the cache
        with values of 60 bytes, then makes 400,000 requests for 20,000 values of 2,000 bytes, which
        would all fit.""",
        """The remaining rows have values of 1,000 bytes, and start on a cache full of items that
        were read twice and are not wanted again. *write-then-read* sets 400 MiB of new items, and
        reads each once, 18 MiB of writes later. The others make a million requests for 45 MiB of
        values. *moving* draws from a window that slides by one key in ten requests, *jumping* from
        one that is replaced every 250,000 requests, and *looping* reads them in order.
        *looping-beyond* loops over 80 MiB, which does not fit.""")
