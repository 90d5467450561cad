"""Keys served per second of server CPU: the method of every speed row."""
import contextlib
import itertools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.harness import CPUS, Server, count, fill, in_turns, load, progress, settings

# memcached grows its index in the background, one step a second.
SETTLE_S = 2

Options = Mapping[str, object]
PIPELINED: Options = {"connections": 16, "depth": 32, "set_percent": 10}
PIPELINED_SET: Options = {"connections": 16, "depth": 32, "set_percent": 100}
MULTIGET: Options = {"connections": 16, "width": 100}


@dataclass(frozen=True)
class Cache:
    """A server's flags, and the items stored in it before a measurement."""
    megabytes: int = 1024
    workers: int = 1
    keys: int = 1_000_000
    value_bytes: str = "100"
    ttls: str = "0"
    overfull: bool = False

    def start(self, program: str | Path) -> Server:
        return Server(program, "-t", self.workers, "-m", self.megabytes, cpus=CPUS[:self.workers])

    def items(self) -> Options:
        """The load generator's options for these items."""
        return {"keys": self.keys, "value_bytes": self.value_bytes, "ttls": self.ttls,
                "allow_misses": self.overfull}

    def shrunk(self) -> "Cache":
        return replace(self, keys=max(1, self.keys // 200))


@dataclass(frozen=True)
class Row:
    description: str
    requests: Options
    cache: Cache = field(default_factory=Cache)


@dataclass(frozen=True)
class Speed:
    per_cpu_second: float
    per_second: float
    miss_ratio: float
    peak_rss_mib: float

    def __str__(self) -> str:
        return f"{count(self.per_cpu_second)} ({count(self.per_second)})"


def method() -> str:
    return f"""Figures are keys served per second of server CPU (user and system, all threads), with
        keys per second of wall time in brackets. The servers take turns of {settings.seconds:g} s,
        {settings.rounds} each, and the median counts."""


def measure_row(servers: Sequence[Server], cache: Cache, requests: Options) -> list[Speed]:
    def turn(server: Server, round_number: int) -> Sequence[float]:
        done = load(server, seconds=settings.seconds, seed=round_number,
                    **{**cache.items(), **requests})
        return done.keys_per_cpu_second, done.keys_per_second, done.miss_ratio

    return [Speed(per_cpu_second, per_second, miss_ratio, server.peak_rss_mib())
            for server, (per_cpu_second, per_second, miss_ratio)
            in zip(servers, in_turns(servers, turn))]


def measure(programs: Sequence[str | Path], rows: Mapping[str, Row], quick: bool
            ) -> dict[str, list[Speed]]:
    """Each program's speed in each row. Neighbouring rows with equal caches share the servers."""
    speeds = {}
    for cache, names in itertools.groupby(rows, key=lambda name: rows[name].cache):
        cache = cache.shrunk() if quick else cache
        with contextlib.ExitStack() as stack:
            servers = [stack.enter_context(cache.start(program)) for program in programs]
            progress(f"  storing {cache.keys:,} items")
            for server in servers:
                fill(server, **cache.items())
            time.sleep(0 if quick else SETTLE_S)
            for name in names:
                speeds[name] = measure_row(servers, cache, rows[name].requests)
                progress(f"  {name}: " + ", ".join(
                    f"{server.name} {speed}" for server, speed in zip(servers, speeds[name])))
    return speeds
