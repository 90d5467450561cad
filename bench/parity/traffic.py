"""Draws what an application does in one phase of a case.

Amounts are multiples of what memcached holds, written as "0.9x", so that they fall on both sides of
the point where it starts to lose items.
"""
import dataclasses
import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass

from bench import loads
from bench.loads import Order, Script, Verb

FITTING = [0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
ANY_FULLNESS = [*FITTING, 1.1, 1.3, 1.5, 2, 3, 5]
EDITS: list[Verb] = ["set", "delete", "append", "touch"]


@dataclass(frozen=True)
class Scale:
    held: int
    requests: int
    batch: int

    def keys(self, multiple: float) -> int:
        return max(1, round(multiple * self.held))


Traffic = tuple[str, Script]


def look_aside(rng: random.Random, scale: Scale, description: str, order: Order) -> Traffic:
    edits = rng.sample(EDITS, rng.choice([0, 0, 0, 1, 1, 4]))
    share = rng.choice([0.05, 0.2, 0.5]) if edits else 0
    script = ((rng.choice(edits) if rng.random() < share else "fetch", chunk)
              for chunk in loads.chunks(itertools.islice(order, scale.requests), scale.batch))
    return description + f" with {share:.0%} {'/'.join(edits)}" * bool(edits), script


def zipf(rng: random.Random, scale: Scale) -> Traffic:
    skew, size = rng.choice([0.5, 0.7, 0.9, 1, 1.2]), rng.choice([0.8, 1.5, 2, 3, 5, 10])
    return look_aside(rng, scale, f"Zipf {skew} over {size}x",
                      loads.zipf(rng, scale.keys(size), skew))


def uniform(rng: random.Random, scale: Scale) -> Traffic:
    size = rng.choice(ANY_FULLNESS)
    return look_aside(rng, scale, f"uniform over {size}x", loads.uniform(rng, scale.keys(size)))


def moving(rng: random.Random, scale: Scale) -> Traffic:
    size, period = rng.choice([0.2, *FITTING, 1.3]), rng.choice([2, 3, 5, 10])
    return look_aside(rng, scale, f"{size}x moving a key in {period} requests",
                      loads.moving(rng, scale.keys(size), period))


def jumping(rng: random.Random, scale: Scale) -> Traffic:
    size, jumps = rng.choice([0.2, *FITTING]), rng.choice([2, 3, 5])
    return look_aside(rng, scale, f"{size}x jumping among {jumps} places",
                      loads.jumping(rng, scale.keys(size), scale.requests // jumps + 1))


def looping(rng: random.Random, scale: Scale) -> Traffic:
    size = rng.choice([*FITTING, 1.1, 1.5])
    return look_aside(rng, scale, f"loop over {size}x", loads.looping(scale.keys(size)))


def scanned(rng: random.Random, scale: Scale) -> Traffic:
    size, scan = rng.choice([0.1, 0.3, 0.5, 0.7]), rng.choice([0.2, 0.5, 1, 2])
    return look_aside(rng, scale, f"scans of {scan}x over {size}x in use",
                      loads.scanned(rng, scale.keys(size), scale.keys(scan)))


def write_then_read(rng: random.Random, scale: Scale) -> Traffic:
    gap = rng.choice([0.02, 0.1, 0.2, 0.3, *FITTING])
    return (f"write, then read {gap}x later",
            loads.write_then_read(scale.requests // 2 + scale.keys(gap), scale.keys(gap),
                                  scale.batch))


def overwritten(rng: random.Random, scale: Scale) -> Traffic:
    size = rng.choice([*FITTING, 0.98, 1, 1.5, 2])
    name, script = rng.choice([("overwrites", loads.overwritten),
                               ("deletes and sets", loads.replaced)])
    return f"{name} of {size}x", script(rng, scale.keys(size), scale.requests // 2, scale.batch)


def loaded(rng: random.Random, scale: Scale) -> Traffic:
    size = rng.choice([0.1, 0.3, *FITTING])
    return (f"write {size}x, then read it all",
            loads.overwritten(rng, scale.keys(size), 0, scale.batch))


def outliving(rng: random.Random, scale: Scale) -> Traffic:
    lasting, brief = rng.choice([(0.2, 0.7), (0.5, 0.4), (0.8, 0.15)])
    return (f"{lasting}x outlives {brief}x that expires",
            loads.outliving(scale.keys(lasting), scale.keys(brief), scale.batch))


def two_at_once(rng: random.Random, scale: Scale) -> Traffic:
    half = dataclasses.replace(scale, held=scale.held // 2, requests=scale.requests // 2)
    (first_name, first), (second_name, second) = draw_traffic(rng, half), draw_traffic(rng, half)
    return (f"half each of ({first_name}) and ({second_name})",
            loads.interleaved(rng, first, loads.shifted(second, rng.randrange(1, 10**4) * 10**8)))


def once_popular(rng: random.Random, scale: Scale) -> Traffic:
    size = rng.choice([1, 1.5])
    return f"{size}x once popular", loads.once_popular(range(scale.keys(size)), scale.batch)


WEIGHTS: dict[Callable[[random.Random, Scale], Traffic], float] = {
    zipf: 5, uniform: 2, moving: 3, jumping: 3, looping: 2, scanned: 2, write_then_read: 4,
    overwritten: 3, loaded: 2, two_at_once: 4,
    # Rare, as it waits for the clock.
    outliving: 0.6}


def draw_traffic(rng: random.Random, scale: Scale) -> Traffic:
    return rng.choices(list(WEIGHTS), list(WEIGHTS.values()))[0](rng, scale)
