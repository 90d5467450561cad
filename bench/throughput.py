"""Keys served per second of server CPU: the method of every speed row."""
import contextlib
import itertools
import resource
import statistics
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.harness import (CPUS, Load, Server, Transport, ask, count, fill, in_turns, load,
                           progress, settings, table)

# memcached grows its index in the background, and starts a step only once a second.
SETTLE_WINDOW_S = 1.1
SETTLE_WINDOWS = 30
IDLE_CPU_SHARE = 0.05
MAX_CONNECTIONS = 12_000

Options = Mapping[str, object]
SINGLE: Options = {"connections": 64, "set_percent": 10}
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
    transport: Transport = "tcp"
    cpus: int = 0  # 0 for one to each worker

    def start(self, program: str | Path) -> Server:
        return Server(program, "-t", self.workers, "-m", self.megabytes, "-c", MAX_CONNECTIONS,
                      cpus=CPUS[:self.cpus or self.workers], transport=self.transport)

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
    idle_connections: int = 0


@dataclass(frozen=True)
class Speed:
    per_cpu_second: float
    per_second: float
    miss_ratio: float
    peak_rss_mib: float
    runs: Sequence[float] = ()  # per_cpu_second in each of the runs that this is the median of

    @staticmethod
    def median(runs: Sequence["Speed"]) -> "Speed":
        return Speed(statistics.median(run.per_cpu_second for run in runs),
                     statistics.median(run.per_second for run in runs),
                     statistics.median(run.miss_ratio for run in runs),
                     max(run.peak_rss_mib for run in runs), [run.per_cpu_second for run in runs])

    def ratio(self, peer: "Speed") -> float:
        return statistics.median(ours / theirs for ours, theirs in zip(self.runs, peer.runs))

    def ratio_with_range(self, peer: "Speed") -> str:
        ratios = [ours / theirs for ours, theirs in zip(self.runs, peer.runs)]
        spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if len(ratios) > 1 else ""
        return f"**{self.ratio(peer):.2f}x**{spread}"

    def __str__(self) -> str:
        return f"{count(self.per_cpu_second)} ({count(self.per_second)})"


def method() -> str:
    runs = f"""Each ratio is the median of {settings.runs} runs on fresh processes, with its
        range.""" if settings.runs > 1 else ""
    return f"""Figures are keys served per second of server CPU (user and system, all threads), with
        keys per second of wall time in brackets. Once filled and idle, the servers take turns of
        {settings.seconds:g} s, {settings.rounds} each, and the median counts. {runs}"""


def settle(servers: Sequence[Server]) -> None:
    """Waits for the background work that follows a fill, so that no row is charged for it."""
    for _ in range(SETTLE_WINDOWS):
        before = [server.cpu_seconds() for server in servers]
        time.sleep(SETTLE_WINDOW_S)
        if all(server.cpu_seconds() - used < IDLE_CPU_SHARE * SETTLE_WINDOW_S
               for server, used in zip(servers, before)):
            return
    progress("  a server is still busy with no requests; measuring it as it is")


@contextlib.contextmanager
def kept_open(server: Server, connections: int) -> Iterator[None]:
    """Connections that have each made one request, and then say nothing."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with contextlib.ExitStack() as stack:
        for _ in range(connections):
            ask(stack.enter_context(server.connect()), b"get absent\r\n", b"END\r\n")
        yield


def without_handshakes(done: Load, bare: Load) -> Load:
    """Connections that last would spread their handshakes over far more than one turn."""
    return replace(done, server_cpu_seconds=done.server_cpu_seconds - bare.server_cpu_seconds)


def measure_row(servers: Sequence[Server], row: Row) -> list[Speed]:
    def turn(server: Server, round_number: int) -> Sequence[float]:
        requests = {**row.cache.items(), **row.requests}
        with kept_open(server, row.idle_connections):
            done = load(server, seconds=settings.seconds, seed=round_number, **requests)
        if row.cache.transport == "tls" and not requests.get("reconnect"):
            done = without_handshakes(done, load(server, seconds=1e-6, **requests))
        return done.keys_per_cpu_second, done.keys_per_second, done.miss_ratio

    return [Speed(per_cpu_second, per_second, miss_ratio, server.peak_rss_mib())
            for server, (per_cpu_second, per_second, miss_ratio)
            in zip(servers, in_turns(servers, turn))]


def measure(programs: Sequence[str | Path], rows: Mapping[str, Row], quick: bool
            ) -> dict[str, list[Speed]]:
    """Each program's speed in each row."""
    runs = [measure_once(programs, rows, quick) for _ in range(settings.runs)]
    return {name: [Speed.median(speeds) for speeds in zip(*(run[name] for run in runs))]
            for name in rows}


def ratio_table(memcached: str, rows: Mapping[str, Row], quick: bool) -> str:
    speeds = measure([memcached, settings.larder], rows, quick)
    cells = [[name, rows[name].description, theirs, ours, ours.ratio_with_range(theirs)]
             for name, (theirs, ours) in speeds.items()]
    return table(["Row", "Load", "memcached", "Larder", "Ratio"], cells, text_columns=2)


def measure_once(programs: Sequence[str | Path], rows: Mapping[str, Row], quick: bool
                 ) -> dict[str, list[Speed]]:
    """Neighbouring rows with equal caches share the servers."""
    speeds = {}
    for cache, names in itertools.groupby(rows, key=lambda name: rows[name].cache):
        cache = cache.shrunk() if quick else cache
        with contextlib.ExitStack() as stack:
            servers = [stack.enter_context(cache.start(program)) for program in programs]
            progress(f"  storing {cache.keys:,} items")
            for server in servers:
                fill(server, **cache.items())
            if not quick:
                settle(servers)
            for name in names:
                idle = rows[name].idle_connections // (200 if quick else 1)
                speeds[name] = measure_row(servers, replace(rows[name], cache=cache,
                                                            idle_connections=idle))
                progress(f"  {name}: " + ", ".join(
                    f"{server.name} {speed}" for server, speed in zip(servers, speeds[name])))
    return speeds
