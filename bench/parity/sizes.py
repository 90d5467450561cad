"""Draws the sizes of a load's values, and estimates how many of them memcached holds."""
import bisect
import math
import random
import statistics
from dataclasses import dataclass

from bench.harness import MIB

SMALLEST = 10
# A prime, so that no stride of keys meets only some of the sizes.
TABLE_LENGTH = 1021
MEMCACHED_HEADER_BYTES = 59
MEMCACHED_CHUNKS = [96]
while MEMCACHED_CHUNKS[-1] * 1.25**2 < MIB // 2:
    MEMCACHED_CHUNKS.append(math.ceil(int(MEMCACHED_CHUNKS[-1] * 1.25) / 8) * 8)
MEMCACHED_CHUNKS.append(MIB // 2)


def room_in_memcached(item_bytes: int) -> float:
    """A share of a 1 MiB page; larger items are chains of half pages."""
    halves, rest = divmod(item_bytes + MEMCACHED_HEADER_BYTES, MIB // 2)
    chunk = MEMCACHED_CHUNKS[bisect.bisect_left(MEMCACHED_CHUNKS, rest)]
    return halves * MIB / 2 + MIB / (MIB // chunk)


@dataclass(frozen=True)
class Sizes:
    description: str
    table: list[int]
    # Whether a key gets another size each time that it is set.
    changing: bool = False

    def of(self, number: int, step: int) -> int:
        return self.table[(number + step * self.changing) % len(self.table)]

    def mean(self) -> float:
        return statistics.fmean(self.table)

    def held(self, cache_mib: int, key_bytes: int) -> int:
        room = statistics.fmean(room_in_memcached(key_bytes + size) for size in self.table)
        return int(cache_mib * MIB / room)


def log_uniform(rng: random.Random, low: float, high: float) -> int:
    return round(math.exp(rng.uniform(math.log(low), math.log(high))))


def fixed(size: int) -> Sizes:
    return Sizes(f"{size:,} B", [size])


def draw_sizes(rng: random.Random, largest: int) -> Sizes:
    # It takes long to fill a cache with tiny values, so they are drawn less often.
    bands = [(SMALLEST, 300), (300, 16_000), (16_000, largest), (largest // 2, largest),
             (largest, largest)]
    typical = log_uniform(rng, *rng.choices(bands, [9, 53, 29, 6, 3])[0])
    kind, changing = rng.choice(["fixed", "fixed", "log-normal", "mixed"]), rng.random() < 0.4
    if kind == "fixed":
        return fixed(typical)
    if kind == "log-normal":
        sigma = rng.choice([0.2, 0.5, 1, 1.5])
        description = f"log-normal {typical:,} B (sigma {sigma})"
        table = [min(max(round(typical * rng.lognormvariate(0, sigma)), SMALLEST), largest)
                 for _ in range(TABLE_LENGTH)]
    else:
        small, large = sorted([typical, log_uniform(rng, SMALLEST, largest)])
        large_count = rng.choice([1, 10, 100, 500])
        description = f"{small:,} B with {large_count / TABLE_LENGTH:.1%} of {large:,} B"
        table = [large] * large_count + [small] * (TABLE_LENGTH - large_count)
        rng.shuffle(table)
    return Sizes(description + " changing" * changing, table, changing)
