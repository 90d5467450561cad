"""`-o ext_path` beside memcached's extstore: reads, bursts, bytes written, and what is held."""
import contextlib
import functools
import os
import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from bench.compression import Corpus, fetch, offer, store
from bench.disk import data_directory
from bench.harness import (MIB, BenchError, Server, ask, count, fill, in_turns, load, progress,
                           ratio, selected, settings, table)
from bench.loads import chunks
from bench.look_aside import key_of
from bench.report import section

MEMORY_MIB, DATA_MIB = 64, 320
FLAGS = f"-t 1 -m {MEMORY_MIB} -I 5m -o ext_path=FILE:1G,ext_wbuf_size=16"
COLD_OPTION = "ext_threads=4"
WEAR_FLAGS = f"-m {MEMORY_MIB} -o ext_page_size=16,ext_wbuf_size=4"
JSON_FLAGS = "-t 1 -m 32 -o ext_page_size=4,ext_wbuf_size=2,ext_path=FILE:64M"
# extstore evicts what it has no time to write out, so both servers are filled at this pace.
FILL_MIB_PER_S = 50
SETTLE_S = 0.3
WEAR_VALUE_BYTES = 100_000
QUICK_DIVISOR = 40

# What was measured, and memcached's figure and Larder's.
Figures = dict[str, Sequence[float]]


class OnDisk(Server):
    """In `flags`, FILE stands for a file in a folder of its own."""

    def __init__(self, program: str | Path, flags: str) -> None:
        self._data = data_directory()
        super().__init__(program, *(flag.replace("FILE", f"{self._data.name}/file")
                                    for flag in flags.split()), cpus=None)

    def __enter__(self) -> "OnDisk":
        return self

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._data.cleanup()

    def written_mib(self) -> float:
        """By all calls that write to a file, which sending on a socket is not."""
        counts = Path(f"/proc/{self.process.pid}/io").read_text()
        return int(counts.split("wchar:")[1].split()[0]) / MIB

    @contextlib.contextmanager
    def out_of_page_cache(self) -> Iterator[None]:
        """Goes on dropping the file's pages, or the first reads would serve the later ones."""
        is_over = threading.Event()

        def drop() -> None:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

        def keep_dropping() -> None:
            while not is_over.wait(0.02):
                drop()

        with open(f"{self._data.name}/file", "rb") as file, ThreadPoolExecutor(1) as pool:
            os.fsync(file.fileno())
            drop()
            pool.submit(keep_dropping)
            try:
                yield
            finally:
                is_over.set()


@dataclass(frozen=True)
class Values:
    least_bytes: int
    most_bytes: int
    batch: int  # in one write of sets, or one multiget

    def shape(self, divisor: int) -> dict[str, object]:
        return {"keys": self.keys(divisor), "random_values": True, "allow_misses": True,
                "value_bytes": f"{self.least_bytes},{self.most_bytes}"}

    def keys(self, divisor: int) -> int:
        return 2 * DATA_MIB * MIB // (self.least_bytes + self.most_bytes) // divisor

    def write(self, server: Server, divisor: int, **pace: float) -> float:
        """Sets every key once, and returns the seconds that took."""
        return load(server, distribution="sequential", set_percent=100, connections=2,
                    depth=self.batch, **pace, **self.shape(divisor)).seconds

    def fill(self, divisor: int, server: Server) -> None:
        """extstore loses items when its memory first fills, so others come before the real ones."""
        rate = FILL_MIB_PER_S / DATA_MIB * self.keys(1) / self.batch
        self.write(server, 4 * divisor, rate=rate, first_key=self.keys(1))
        self.write(server, divisor, rate=rate)

    def kept(self, server: Server, divisor: int) -> int:
        time.sleep(SETTLE_S / divisor)
        return load(server, distribution="sequential", connections=2, width=self.batch,
                    **self.shape(divisor)).hits


SMALL, LARGE = Values(1000, 2000, 32), Values(200_000, 400_000, 1)


def reads(values: Values, is_cold: bool, memcached: str, divisor: int) -> Figures:
    def hit_rate(distribution: str, server: OnDisk, seed: int) -> list[float]:
        with server.out_of_page_cache() if is_cold else contextlib.nullcontext():
            run = load(server, seconds=settings.seconds / 2, connections=16, width=values.batch,
                       distribution=distribution, seed=seed, **values.shape(divisor))
        return [run.hits / run.seconds]

    flags = f"{FLAGS},{COLD_OPTION}" if is_cold else FLAGS
    with OnDisk(memcached, flags) as peer, OnDisk(settings.larder, flags) as larder:
        servers = [peer, larder]
        with ThreadPoolExecutor() as pool:
            list(pool.map(functools.partial(values.fill, divisor), servers))
        figures: Figures = {"items kept": [values.kept(server, divisor) for server in servers]}
        for distribution in ["uniform"] if is_cold else ["uniform", "zipf"]:
            turns = in_turns(servers, functools.partial(hit_rate, distribution))
            figures[f"hits/s, {distribution} keys"] = [rate for [rate] in turns]
        return figures | {"peak RSS, MiB": [server.peak_rss_mib() for server in servers]}


def burst(values: Values, memcached: str, divisor: int) -> Figures:
    def measure(program: str | Path, _: int) -> list[float]:
        with OnDisk(program, FLAGS) as server:
            seconds = values.write(server, divisor)
            kept = values.kept(server, divisor)
            return [kept, kept / seconds, server.peak_rss_mib()]

    programs: list[str | Path] = [memcached, settings.larder]
    return dict(zip(["items kept", "items kept for each second", "peak RSS, MiB"],
                    zip(*in_turns(programs, measure))))


class Writer:
    """Paced sets of values that do not compress, under keys that are numbers."""

    def __init__(self, server: Server, divisor: int) -> None:
        self.connection = server.connect()
        self.lasting: set[int] = set()
        self._value = random.Random(1).randbytes(WEAR_VALUE_BYTES // divisor)

    def set(self, numbers: Sequence[int], mib_per_s: int = 40, ttl: int = 0) -> None:
        due = time.monotonic()
        for chunk in chunks(numbers, 10):
            self.connection.sendall(b"".join(
                b"set %s 0 %d %d noreply\r\n%s\r\n" % (key_of(number), ttl, len(self._value),
                                                       self._value) for number in chunk))
            due += len(chunk) * len(self._value) / MIB / mib_per_s
            time.sleep(max(0, due - time.monotonic()))
        if ttl != 1:
            self.lasting.update(numbers)


def touches(writer: Writer) -> None:
    writer.set(range(1050), ttl=1000)
    for turn in range(80):
        ask(writer.connection, b"".join(b"touch %s %d\r\n" % (key_of(number), 1440 + turn)
                                        for number in range(1000, 1050)) + b"mn\r\n", b"MN\r\n")


def overwrites(writer: Writer) -> None:
    writer.set(range(1000))
    writer.set([*range(1000, 1050)] * 80, mib_per_s=100)


def short_lives(writer: Writer) -> None:
    writer.set(range(1000))
    writer.set(range(1000, 4300), mib_per_s=25, ttl=1)


def hot_counters(writer: Writer) -> None:
    hot = range(10_000, 10_090)
    store(writer.connection, hot, lambda _: b"5")
    for turn in range(20):
        fetch(writer.connection, hot)
        writer.set(range(100 * turn, 100 * turn + 100))


def wear(play: Callable[[Writer], None], sizes: list[str], memcached: str, divisor: int) -> Figures:
    def measure(program: str | Path) -> list[float]:
        paths = "".join(f",ext_path=FILE{number}:{size}" for number, size in enumerate(sizes))
        with OnDisk(program, WEAR_FLAGS + paths) as server:
            writer = Writer(server, divisor)
            with writer.connection:
                play(writer)
                kept = sum(len(fetch(writer.connection, chunk))
                           for chunk in chunks(writer.lasting, 10))
            return [kept, server.written_mib()]

    with ThreadPoolExecutor() as pool:
        both = pool.map(measure, [memcached, str(settings.larder)])
        return dict(zip(["items kept", "MiB written"], zip(*both)))


def json_held(memcached: str, divisor: int) -> Figures:
    corpus = Corpus("json-values")
    numbers = range(int(DATA_MIB * MIB / corpus.mean_bytes / divisor))

    def held(server: Server) -> list[float]:
        on_disk, kept = int(server.stats()["extstore_objects_used"]), 0
        with server.connect() as connection:
            for chunk in chunks(numbers, 100):
                found = fetch(connection, chunk)
                if any(value != corpus.raw(number) for number, value in found.items()):
                    raise BenchError(f"{server.name} changed a value")
                kept += len(found)
        return [kept, on_disk]

    with OnDisk(memcached, JSON_FLAGS) as peer, OnDisk(settings.larder, JSON_FLAGS) as larder:
        offer(corpus, numbers, {peer: corpus.raw, larder: corpus.raw})
        return dict(zip(["items kept", "of them on the disk"], zip(held(peer), held(larder))))


ROWS: dict[str, Callable[[str, int], Figures]] = {
    "small-reads": functools.partial(reads, SMALL, False),
    "large-reads": functools.partial(reads, LARGE, False),
    "small-cold-reads": functools.partial(reads, SMALL, True),
    "large-cold-reads": functools.partial(reads, LARGE, True),
    "small-burst": functools.partial(burst, SMALL),
    "large-burst": functools.partial(burst, LARGE),
    "wear-touches": functools.partial(wear, touches, ["256M"]),
    "wear-overwrites": functools.partial(wear, overwrites, ["256M"]),
    "wear-short-lives": functools.partial(wear, short_lives, ["256M"]),
    "wear-hot-counters": functools.partial(wear, hot_counters, ["128M"]),
    "wear-four-files": functools.partial(wear, lambda writer: writer.set(range(2500)), ["96M"] * 4),
    "json-held": json_held,
}
FITTING = {"fitting-multigets": {"width": 32}, "fitting-sets": {"depth": 32, "set_percent": 100}}


def fitting_row(name: str, divisor: int) -> list[str]:
    progress(name)
    shape = {"keys": 20_000 // divisor, "value_bytes": 1500, "random_values": True}
    with (OnDisk(settings.larder, FLAGS.partition(" -o")[0]) as plain,
          OnDisk(settings.larder, FLAGS) as with_disk):
        for server in plain, with_disk:
            fill(server, **shape)
        [memory], [ours] = in_turns([plain, with_disk], lambda server, seed: [load(
            server, seconds=settings.seconds / 2, connections=16, seed=seed, **shape,
            **FITTING[name]).keys_per_cpu_second])
    return [name, count(memory), count(ours), f"{ours / memory:.0%}"]


def run(memcached: str, quick: bool) -> str:
    divisor, rows = QUICK_DIVISOR if quick else 1, []
    for name, measure in selected(ROWS).items():
        progress(name)
        rows += [[name, what, count(theirs), count(ours), ratio(ours, theirs)]
                 for what, (theirs, ours) in measure(memcached, divisor).items()]
    fitting = [fitting_row(name, divisor) for name in selected(FITTING)]
    blocks = [
        table(["Row", "Measure", "memcached", "Larder", "Ratio"], rows, 2),
        f"""Both servers have the same flags, and share the CPUs with the client. For reads and
        bursts those are `{FLAGS}`, with {DATA_MIB} MiB of values that do not compress: of 1 to
        2 KB, 32 to a request, or of 200 to 400 KB, one at a time. For reads they are stored at
        {FILL_MIB_PER_S} MiB/s, after a quarter as many that are never read, and 16 connections get
        them. Cold reads add `{COLD_OPTION}`, and the
        file is dropped from the page cache every 20 ms. A burst is stored as fast as a fresh server
        takes it. Speeds are medians of {settings.rounds} alternating turns.""",
        f"""The *wear* rows have `{WEAR_FLAGS}` and values of 100 KB, and count all that the process
        writes. With 1,000 items beside a disk of 256 MiB, 50 more are touched or overwritten 80
        times, or 3,300 pass with a TTL of a second. 90 counters are read while 2,000 items pass
        through 128 MiB. 2,500 items go to four files of 96 MiB. *json-held* offers {DATA_MIB} MiB
        of Debian's package index as JSON to `{JSON_FLAGS}`."""] * bool(rows) + [
        table(["Row", "Memory engine", "With ext_path", "Share"], fitting),
        """Keys per second of server CPU, with 30 MB in values of 1,500 bytes, which fit in
        `-m`."""] * bool(fitting)
    return section("Flash, beside extstore", *blocks) if blocks else ""
