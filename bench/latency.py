"""Tail latency at a fixed rate, through index growth, eviction, mass expiry and flush_all."""
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from bench.harness import (BenchError, Load, Server, ask, built, fill, in_turns, load, progress,
                           ratio, selected, settings, table)
from bench.report import section
from bench.throughput import Cache, settle

REQUESTS_PER_SECOND = 100_000
DEPTH = 10
CONNECTIONS = 8
ITEMS = 300_000
# The window holds a second before the event, and time for background work after it.
WINDOW_TURNS = 2


def window_s() -> float:
    return WINDOW_TURNS * settings.seconds


@dataclass(frozen=True)
class Trial:
    server: Server
    quick: bool

    @property
    def items(self) -> int:
        return ITEMS // 200 if self.quick else ITEMS

    def prepare(self, value_bytes: int = 100) -> None:
        fill(self.server, keys=self.items, value_bytes=value_bytes, allow_misses=True)
        if not self.quick:
            settle([self.server])

    def probe(self, **requests: object) -> Load:
        return load(self.server, rate=REQUESTS_PER_SECOND / DEPTH, depth=DEPTH,
                    connections=CONNECTIONS, seconds=window_s(), allow_misses=True, **requests)

    def probe_stored_items(self) -> Load:
        return self.probe(keys=self.items, set_percent=10)

    def probe_new_items(self, value_bytes: int) -> Load:
        return self.probe(first_key=self.items, keys=10**12, distribution="sequential",
                          set_percent=100, value_bytes=value_bytes)


def steady(trial: Trial) -> Load:
    trial.prepare()
    return trial.probe_stored_items()


def growth(trial: Trial) -> Load:
    return trial.probe_new_items(value_bytes=100)


def eviction(trial: Trial) -> Load:
    trial.prepare(value_bytes=300)
    return trial.probe_new_items(value_bytes=300)


def expiry(trial: Trial) -> Load:
    # An absolute time, on the server's own clock, makes all items expire in the same second.
    now = int(trial.server.stats()["time"])
    expires_at = now + (3 if trial.quick else 5)
    fill(trial.server, keys=trial.items, ttls=expires_at)
    last_second = expires_at - 1
    if int(trial.server.stats()["time"]) >= last_second:
        raise BenchError(f"{trial.server.name} was filled too slowly to watch its items expire")
    while int(trial.server.stats()["time"]) < last_second:
        time.sleep(0.02)
    return trial.probe_stored_items()


def flush(trial: Trial) -> Load:
    trial.prepare()
    with trial.server.connect() as connection, ThreadPoolExecutor(1) as background:
        probing = background.submit(trial.probe_stored_items)
        time.sleep(window_s() / WINDOW_TURNS)
        ask(connection, b"flush_all\r\n", b"OK\r\n")
        return probing.result()


@dataclass(frozen=True)
class Row:
    description: str
    measure: Callable[[Trial], Load]
    megabytes: int = 1024


ROWS = {
    "steady": Row("10% sets", steady),
    "growth": Row("new keys into an empty cache", growth),
    "eviction": Row("new keys into a full cache, `-m 64`", eviction, megabytes=64),
    "expiry": Row("10% sets; every item expires in the same second", expiry),
    "flush": Row("10% sets; `flush_all`", flush),
}


def compare(memcached: str, name: str, row: Row, quick: bool) -> list[str]:
    def turn(program: str, _: int) -> Sequence[float]:
        with Cache(row.megabytes).start(program) as server:
            done = row.measure(Trial(server, quick))
        progress(f"  {name}: {server.name} p99 {done.p99_us:,.0f} us, p99.9 {done.p999_us:,.0f} us,"
                 f" miss ratio {done.miss_ratio:.2f}")
        return done.p50_us, done.p99_us, done.p999_us, done.max_us

    theirs, ours = in_turns([memcached, str(settings.larder)], turn)
    pairs = [f"{their_us:,.0f} / {our_us:,.0f}" for their_us, our_us in zip(theirs, ours)]
    return [name, row.description, *pairs, ratio(theirs[1], ours[1]), ratio(theirs[2], ours[2])]


def noise() -> list[float]:
    """The p99 and p99.9 that the machine causes by itself."""
    def turn(server: Server, _: int) -> Sequence[float]:
        done = Trial(server, quick=True).probe_new_items(value_bytes=100)
        return done.p99_us, done.p999_us

    with Server(built("bench/bare/bare")) as bare:
        return in_turns([bare], turn)[0]


def run(memcached: str, quick: bool) -> str:
    cells = [compare(memcached, name, row, quick) for name, row in selected(ROWS).items()]
    if not cells:
        return ""
    noise_p99_us, noise_p999_us = noise()
    return section(
        "Latency",
        "Microseconds, memcached / Larder. A ratio above 1 means that Larder answers sooner.",
        table(["Row", "Load", "p50", "p99", "p99.9", "Longest", "p99 ratio", "p99.9 ratio"], cells,
              text_columns=2),
        f"""The client sends {REQUESTS_PER_SECOND:,} requests a second, {DEPTH} at a time, over
        {CONNECTIONS} connections. It keeps to its timetable whether or not replies have come, and
        times each batch from its planned start to its last reply, so a stall counts against every
        request that it delays. All threads of a server share one CPU. Except in *growth*,
        {ITEMS:,} items are stored first. Each figure is the median of {settings.rounds} windows of
        {window_s():g} s on fresh servers; expiry comes after about a second, and `flush_all` half
        way through. A server that only keeps its items (`bench/bare`) had a p99 of
        {noise_p99_us:,.0f} and a p99.9 of {noise_p999_us:,.0f}: that much is the machine's own.""")
