"""Orders of reads and writes, as key numbers: shared by the miss ratio rows and the parity suite.

An order is an endless run of keys to look up. A script says what is done to each batch of keys.
"""
import itertools
import random
from collections.abc import Iterable, Iterator
from typing import Literal, TypeVar

# A fetch is a get, and then a set of what was missing.
Verb = Literal["fetch", "get", "set", "set-briefly", "await-expiry", "append", "touch", "delete"]
Step = tuple[Verb, list[int]]
Order = Iterator[int]
Script = Iterator[Step]

T = TypeVar("T")


def chunks(values: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(values)
    while chunk := list(itertools.islice(remaining, size)):
        yield chunk


def uniform(rng: random.Random, keys: int) -> Order:
    while True:
        yield from rng.choices(range(keys), k=1000)


def zipf(rng: random.Random, keys: int, skew: float) -> Order:
    weights = list(itertools.accumulate(1 / rank**skew for rank in range(1, keys + 1)))
    while True:
        yield from rng.choices(range(keys), cum_weights=weights, k=1000)


def moving(rng: random.Random, keys: int, requests_per_key: int) -> Order:
    """A window that slides by one key at a time."""
    return (request // requests_per_key + key for request, key in enumerate(uniform(rng, keys)))


def jumping(rng: random.Random, keys: int, requests_per_jump: int) -> Order:
    """A window that is replaced all at once."""
    return (request // requests_per_jump * keys + key
            for request, key in enumerate(uniform(rng, keys)))


def looping(keys: int) -> Order:
    return itertools.cycle(range(keys))


def scanned(rng: random.Random, keys: int, scan_keys: int) -> Order:
    """A set in use, and between its uses a scan of keys that never come again."""
    in_use, scan = uniform(rng, keys), itertools.count(keys)
    while True:
        yield from itertools.islice(in_use, 2 * keys)
        yield from itertools.islice(scan, scan_keys)


def each(verb: Verb, numbers: Iterable[int], batch: int) -> Script:
    return ((verb, chunk) for chunk in chunks(numbers, batch))


def once_popular(numbers: range, batch: int) -> Script:
    for chunk in chunks(numbers, batch):
        yield "set", chunk
        yield "get", chunk
        yield "get", chunk


def write_then_read(keys: int, gap: int, batch: int) -> Script:
    """Each new item is read once, `gap` writes later, as login state and tokens are."""
    for chunk in chunks(range(keys), batch):
        yield "set", chunk
        if chunk[-1] >= gap:
            yield "get", [number - gap for number in chunk if number >= gap]


def overwritten(rng: random.Random, keys: int, overwrites: int, batch: int) -> Script:
    yield from each("set", range(keys), batch)
    yield from each("set", itertools.islice(uniform(rng, keys), overwrites), batch)
    yield from each("get", range(keys), batch)


def replaced(rng: random.Random, keys: int, replacements: int, batch: int) -> Script:
    """Items are deleted and then set again, so the room is there even under -M."""
    yield from each("set", range(keys), batch)
    for chunk in chunks(itertools.islice(uniform(rng, keys), replacements), batch):
        yield "delete", chunk
        yield "set", chunk
    yield from each("get", range(keys), batch)


def outliving(lasting: int, brief: int, batch: int) -> Script:
    """Lasting items lie among brief ones, whose room is needed once they have expired."""
    yield from interleaved(random.Random(0), each("set", range(lasting), batch),
                           each("set-briefly", range(lasting + brief, lasting + 2 * brief), batch))
    yield "await-expiry", []
    yield from each("set", range(lasting, lasting + brief), batch)
    yield from each("get", range(lasting + brief), batch)


def shifted(script: Script, first_key: int) -> Script:
    return ((verb, [first_key + number for number in numbers]) for verb, numbers in script)


def interleaved(rng: random.Random, *scripts: Script) -> Script:
    running = list(scripts)
    while running:
        script = rng.choice(running)
        if step := next(script, None):
            yield step
        else:
            running.remove(script)
