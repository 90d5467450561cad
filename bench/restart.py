"""Saving and restoring 1 GiB of items for a warm restart (Larder only)."""
import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from bench.harness import (KEY_BYTES, MIB, ROOT, BenchError, Server, fill, in_turns, progress,
                           read_all, selected, settings, table)
from bench.report import section

CACHE_MIB = 1200
VALUE_BYTES = {"restart": 1000}


def forget_cached_pages(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def plain_copy_seconds(path: Path, megabytes: int) -> tuple[float, float]:
    """How long the disk alone takes to write and sync so much, and to read it back."""
    block = bytearray(os.urandom(MIB))
    start = time.monotonic()
    with path.open("wb", buffering=0) as file:
        for _ in range(megabytes):
            file.write(block)
        os.fsync(file.fileno())
    write_s = time.monotonic() - start
    forget_cached_pages(path)
    start = time.monotonic()
    with path.open("rb", buffering=0) as file:
        while file.readinto(block):
            pass
    return write_s, time.monotonic() - start


def save_and_restore(folder: Path, keys: int, value_bytes: int) -> Sequence[float]:
    snapshot = folder / "snapshot"
    flags = ("-m", CACHE_MIB, "-e", snapshot)
    with Server(settings.larder, *flags, cpus=None) as server:
        fill(server, keys=keys, value_bytes=value_bytes)
        start = time.monotonic()
        server.stop()
        save_s = time.monotonic() - start
    if not snapshot.exists():
        raise BenchError(f"{server.name} saved nothing: {server.log()}")
    file_mib = snapshot.stat().st_size / MIB
    forget_cached_pages(snapshot)
    start = time.monotonic()
    with Server(settings.larder, *flags, cpus=None) as server:
        server.stats()
        restore_s = time.monotonic() - start
        if missing := read_all(server, keys=keys, value_bytes=value_bytes).misses:
            raise BenchError(f"{missing:,} of {keys:,} items did not come back")
    return file_mib, save_s, restore_s


def measure(name: str, value_bytes: int, quick: bool) -> list[str]:
    keys = (4 if quick else 1024) * MIB // (KEY_BYTES + value_bytes)

    def turn(*_: object) -> Sequence[float]:
        # The build folder is on a disk, where the temporary folder may be in memory.
        with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder:
            file_mib, save_s, restore_s = save_and_restore(Path(folder), keys, value_bytes)
            write_s, read_s = plain_copy_seconds(Path(folder, "plain"), round(file_mib))
        progress(f"  {name}: saved in {save_s:.2f} s, restored in {restore_s:.2f} s")
        return file_mib, save_s, write_s, restore_s, read_s

    [[file_mib, *seconds]] = in_turns([settings.larder], turn)
    return [f"{keys:,} of {value_bytes:,} bytes", f"{file_mib:,.0f} MiB",
            *(f"{duration:.2f} s" for duration in seconds)]


def run(memcached: str, quick: bool) -> str:
    cells = [measure(name, size, quick) for name, size in selected(VALUE_BYTES).items()]
    if not cells:
        return ""
    return section(
        "Warm restart",
        table(["Items", "File", "Save", "Plain write", "Restore", "Plain read"], cells),
        f"""`larder -m {CACHE_MIB} -e FILE` is filled with keys and values. Saving is timed from
        SIGTERM to exit, and restoring from start to the first reply, with the file dropped from the
        page cache; then every item is read and checked. The plain columns write and sync a file of
        the same size on the same disk, and read it back. Medians of {settings.rounds} rounds.""")
