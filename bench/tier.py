"""The memory tier in front of each engine."""
import contextlib
from collections.abc import Iterator

from bench.disk import data_directory
from bench.harness import (Server, count, fill, in_turns, load, ratio, read_all, selected,
                           settings, table)
from bench.report import section
from scripts.postgres_cluster import Cluster

CACHED_ROWS = {f"tier-{engine}": engine for engine in ("rocksdb", "filesystem", "postgres")}
CACHED_KEYS = 100_000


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


def run(memcached: str, quick: bool) -> str:
    if not (cached := selected(CACHED_ROWS)):
        return ""
    keys = 1000 if quick else CACHED_KEYS
    return section(
        "The memory tier", cached_table(memcached, cached, keys),
        f"""Keys per second of server CPU in 100-key multigets from 16 connections, over
        {keys:,} items of 100 bytes, which fit the tier. Every server has `-t 1 -m 1024` and one
        CPU. Medians of {settings.rounds} alternating turns.""")
