"""The disk engines: speed beside memcached, data larger than memory, and time to start."""
import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from bench.harness import (BUILD, KEY_BYTES, MIB, Server, count, fill, in_turns, load, progress,
                           ratio, read_all, selected, settings, table)
from bench.report import section

# The engine, its `sync`, and the load.
SPEED: dict[str, tuple[str, str, dict[str, int]]] = {
    "rocksdb-pipelined-set": ("rocksdb", "always", {"depth": 32, "set_percent": 100}),
    "rocksdb-single-set": ("rocksdb", "always", {"set_percent": 100}),
    "rocksdb-multiget": ("rocksdb", "always", {"width": 100}),
    "filesystem-pipelined-set": ("filesystem", "always", {"depth": 32, "set_percent": 100}),
    "filesystem-unsynced-set": ("filesystem", "never", {"depth": 32, "set_percent": 100}),
    "filesystem-multiget": ("filesystem", "always", {"width": 100}),
}
BEYOND_MEMORY: dict[str, dict[str, object]] = {
    "uniform multigets": {"width": 100},
    "Zipf multigets": {"width": 100, "distribution": "zipf"},
    "uniform pipelined sets": {"depth": 32, "set_percent": 100},
}
KEYS = {"rocksdb": 1_000_000, "filesystem": 10_000}
# A set costs RocksDB more later on, so a round has to take in flushes and compactions.
ROUND_LENGTH = {"rocksdb-pipelined-set": 5}


def data_directory() -> "tempfile.TemporaryDirectory[str]":
    """In the build tree, since /tmp is often memory, where a sync costs nothing."""
    return tempfile.TemporaryDirectory(dir=BUILD, prefix="bench-disk-")


def start(engine: str, path: str, sync: str, memory_mib: int = 1024) -> Server:
    return Server(settings.larder, "-t", 1, "-m", memory_mib, "-E", engine,
                  "-e", f"path={path};sync={sync}", cpus=None)


@contextlib.contextmanager
def filled(engine: str, sync: str, keys: int, value_bytes: int = 100, memory_mib: int = 1024
           ) -> Iterator[Server]:
    with data_directory() as path, start(engine, path, sync, memory_mib) as server:
        fill(server, keys=keys, value_bytes=value_bytes)
        yield server


def speed_row(name: str, memcached: str, quick: bool) -> list[str]:
    progress(name)
    engine, sync, shape = SPEED[name]
    keys = KEYS[engine] // (20 if quick else 1)
    seconds = settings.seconds * (1 if quick else ROUND_LENGTH.get(name, 1))
    with (Server(memcached, "-t", 1, "-m", 1024, cpus=None) as peer,
          filled(engine, sync, keys) as larder):
        fill(peer, keys=keys, value_bytes=100)
        if "set_percent" not in shape:
            read_all(larder, keys=keys, value_bytes=100)

        def measure(server: Server, seed: int) -> list[float]:
            return [load(server, seconds=seconds if server is larder else settings.seconds,
                         connections=16, keys=keys, seed=seed, **shape).keys_per_second]

        [theirs], [ours] = in_turns([peer, larder], measure)
    return [name, sync, count(keys), count(theirs), count(ours), ratio(ours, theirs)]


def beyond_memory(quick: bool) -> str:
    progress("rocksdb-beyond-memory")
    memory_mib, value_bytes = 8 if quick else 128, 1000
    keys = 10 * memory_mib * MIB // (KEY_BYTES + value_bytes)
    shape = {"keys": keys, "value_bytes": value_bytes}
    with data_directory() as path, start("rocksdb", path, "always", memory_mib) as server:
        idle_mib = server.rss_mib()
        runs = {"sets of every key in order": fill(server, **shape)}
        for name, options in BEYOND_MEMORY.items():
            runs[name] = load(server, seconds=settings.seconds * (1 if quick else 3),
                              connections=16, **shape, **options)
        peak_mib = server.peak_rss_mib()
    return (f"With `-m {memory_mib}` and ten times as much data ({count(keys)} values of "
            f"{value_bytes} bytes), rocksdb's RSS went from {idle_mib:.0f} MiB to a peak of "
            f"{peak_mib:.0f} MiB. Keys per second, with its files in the page cache: "
            + "; ".join(f"{name}, {count(run.keys_per_second)}" for name, run in runs.items())
            + ".")


def time_to_start(quick: bool) -> str:
    progress("filesystem-start")
    keys = 2_000 if quick else 1_000_000
    with data_directory() as path:
        with start("filesystem", path, "never") as server:
            fill(server, keys=keys, value_bytes=100)
        files = sum(1 for file in Path(path).iterdir() if not file.name.startswith("."))
        started_at = time.monotonic()
        with start("filesystem", path, "always") as server:
            load(server, keys=1, value_bytes=100)
            seconds = time.monotonic() - started_at
    return (f"With {count(files)} files, whose metadata the kernel had cached, filesystem answered "
            f"its first get {seconds:.2f} s after it was started.")


def run(memcached: str, quick: bool) -> str:
    rows = [speed_row(name, memcached, quick) for name in selected(SPEED)]
    others = selected({"rocksdb-beyond-memory": beyond_memory, "filesystem-start": time_to_start})
    return section(
        "Disk engines",
        """Keys per wall-clock second from 16 connections, with 100-byte values and uniform keys.
        Pipelines are 32 deep and multigets 100 wide; multigets read cached data. Both servers have
        `-t 1 -m 1024` and are not pinned, so the engines' own threads share the CPUs with the
        client. memcached writes nothing to disk.""",
        table(["load", "sync", "keys", "memcached", "Larder", "ratio"], rows, 2) if rows else "",
        *(measure(quick) for measure in others.values()))
