"""The memory tier in front of each engine, and `-o ext_path` beside memcached's extstore."""
import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.disk import data_directory
from bench.harness import (MIB, Server, count, fill, in_turns, load, progress, ratio, read_all,
                           selected, settings, table)
from bench.report import section
from scripts.postgres_cluster import Cluster

CACHED_ROWS = {f"tier-{engine}": engine for engine in ("rocksdb", "filesystem", "postgres")}
CACHED_KEYS = 100_000
MEMORY_MIB = 64
EXTSTORE_FLAGS = f"-m {MEMORY_MIB} -I 5m --extended=modern,ext_path=FILE:1G,ext_wbuf_size=16"
# extstore evicts what it has no time to write out, so both servers are filled at this pace.
FILL_BYTES_PER_S = 100 * MIB


@dataclass(frozen=True)
class Values:
    size: int
    batch: int  # in one write of sets, or one multiget


EXTSTORE_ROWS = {"extstore-1k": Values(1000, 32), "extstore-400k": Values(400_000, 1)}


@contextlib.contextmanager
def behind_tier(engine: str) -> Iterator[Server]:
    with contextlib.ExitStack() as stack:
        if engine == "postgres":
            config = f"url={stack.enter_context(Cluster()).url}"
        else:
            config = f"path={stack.enter_context(data_directory())};sync=never"
        yield stack.enter_context(Server(settings.larder, "-t", 1, "-m", 1024, "--memory-tier",
                                         "-E", engine, "-e", config))


def cached_table(memcached: str, rows: dict[str, str], keys: int) -> str:
    def measure(server: Server, seed: int) -> list[float]:
        return [load(server, seconds=settings.seconds, connections=16, width=100, keys=keys,
                     seed=seed).keys_per_cpu_second]

    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(Server(program, "-t", 1, "-m", 1024))
                   for program in (memcached, str(settings.larder))]
        servers += [stack.enter_context(behind_tier(engine)) for engine in rows.values()]
        for server in servers:
            fill(server, keys=keys)
            read_all(server, keys=keys)
        [theirs], [memory], *tiers = in_turns(servers, measure)
    return table(["Row", "Keys/s", "memcached", "Ratio", "Memory engine", "Share"],
                 [[name, count(ours), count(theirs), ratio(ours, theirs), count(memory),
                   f"{ours / memory:.0%}"] for name, [ours] in zip(rows, tiers)])


@contextlib.contextmanager
def with_extstore(program: str | Path) -> Iterator[Server]:
    with data_directory() as path:
        flags = [flag.replace("FILE", f"{path}/file") for flag in EXTSTORE_FLAGS.split()]
        with Server(program, "-t", 1, *flags, cpus=None) as server:
            yield server


def percent(value: float) -> str:
    return f"{value:.1%}"


def extstore_rows(name: str, memcached: str, quick: bool) -> list[list[str]]:
    progress(name)
    values = EXTSTORE_ROWS[name]
    keys = (MEMORY_MIB // 8 if quick else 10 * MEMORY_MIB) * MIB // values.size
    shape = {"keys": keys, "value_bytes": values.size, "random_values": True, "allow_misses": True}

    def share_kept(server: Server, first_key: int = 0) -> float:
        return load(server, distribution="sequential", connections=2, width=values.batch,
                    first_key=first_key, **shape).hits / keys

    def hit_rates(server: Server, seed: int) -> list[float]:
        runs = [load(server, seconds=settings.seconds, connections=16, seed=seed,
                     width=values.batch, distribution=distribution, **shape)
                for distribution in ("uniform", "zipf")]
        return [run.hits / run.seconds for run in runs]

    def burst(server: Server) -> list[float]:
        run = load(server, distribution="sequential", set_percent=100, connections=2,
                   depth=values.batch, first_key=keys, **shape)
        return [run.keys_per_second, share_kept(server, keys)]

    with with_extstore(memcached) as peer, with_extstore(settings.larder) as larder:
        servers = [peer, larder]
        for server in servers:
            load(server, distribution="sequential", set_percent=100, depth=values.batch,
                 rate=FILL_BYTES_PER_S / values.size / values.batch, **shape)
        time.sleep(settings.seconds)
        kept = [share_kept(server) for server in servers]
        uniform, zipf = zip(*in_turns(servers, hit_rates))
        sets, burst_kept = zip(*map(burst, servers))
        rss = [server.peak_rss_mib() for server in servers]
    return [[name, measure, show(theirs), show(ours), ratio(ours, theirs)]
            for measure, show, (theirs, ours) in [
                ("items kept", percent, kept), ("hits/s, uniform keys", count, uniform),
                ("hits/s, Zipf keys", count, zipf), ("sets/s in a burst", count, sets),
                ("items of the burst kept", percent, burst_kept), ("peak RSS, MiB", count, rss)]]


def run(memcached: str, quick: bool) -> str:
    blocks = []
    if cached := selected(CACHED_ROWS):
        keys = 1000 if quick else CACHED_KEYS
        blocks += [
            cached_table(memcached, cached, keys),
            f"""Keys per second of server CPU in 100-key multigets from 16 connections, over
            {keys:,} items of 100 bytes, which fit the tier. Every server has `-t 1 -m 1024` and one
            CPU. Medians of {settings.rounds} alternating turns."""]
    if rows := [row for name in selected(EXTSTORE_ROWS)
                for row in extstore_rows(name, memcached, quick)]:
        blocks += [
            table(["Row", "Measure", "memcached", "Larder", "Ratio"], rows, 2),
            f"""Both servers have `-t 1 {EXTSTORE_FLAGS}`, and share the CPUs
            with the client. They are given ten times `-m` in values of 1,000 or 400,000 bytes that
            do not compress, at {FILL_BYTES_PER_S // MIB} MiB/s. Then 16 connections get 32 small
            values or one large one at a time, with the files in the page cache. The burst is as
            many new items again, as fast as the server takes them."""]
    return section("The memory tier, and extstore", *blocks) if blocks else ""
