"""Real values in a cache that is too small: items held, misses, and the cost of a hit."""
import contextlib
import functools
import itertools
import json
import pickle
import random
import re
import socket
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench import loads
from bench.harness import (MIB, BenchError, Server, ask, count, in_turns, load, output_of, progress,
                           ratio, selected, settings, table)
from bench.loads import chunks
from bench.look_aside import CACHE_MIB, key_of
from bench.report import section
from bench.throughput import settle

DOCS, MANUALS = Path("/usr/share/doc"), "postgresql-doc-*/html/*.html"
OFFERED_MIB, OFFERED_MIB_PER_S = 400, 40
QUICK_DIVISOR = 400
VALUE_LINE = re.compile(rb"VALUE key:(\d+) 0 (\d+)\r\n")

ValueOf = Callable[[int], bytes]


@functools.cache
def package_rows() -> list[dict[str, str]]:
    stanzas = output_of(["apt-cache", "dumpavail"]).split("\n\n")
    return [dict(re.findall(r"(?m)^([\w-]+): (.*)", stanza)) for stanza in stanzas if stanza]


def page_pieces(least_bytes: int, most_bytes: int) -> Iterator[bytes]:
    text, draw = b"".join(map(Path.read_bytes, sorted(DOCS.glob(MANUALS)))), random.Random(4)
    start = 0
    while (end := start + draw.randint(least_bytes, most_bytes)) < len(text):
        yield text[start:end]
        start = end


CORPORA: dict[str, Callable[[], Iterable[bytes]]] = {
    "json-values": lambda: (json.dumps(row).encode() for row in package_rows()),
    "html-values": lambda: page_pieces(500, 3000),
    "large-pages": lambda: page_pieces(20_000, 300_000),
    "mixed-values": lambda: itertools.chain(
        (json.dumps(row).encode() for row in package_rows()[0::6]),
        (pickle.dumps(row) for row in package_rows()[1::6]), page_pieces(500, 3000),
        (random.Random(number).randbytes(500) for number in range(3000))),
}


class Corpus:
    """Each pass over the values gets other digits, so that the copies differ."""

    def __init__(self, name: str) -> None:
        self.values = list(CORPORA[name]())
        if len(self.values) < 50:
            raise BenchError(f"{name} needs `apt-get update` and the package postgresql-doc")
        random.Random(5).shuffle(self.values)
        self.mean_bytes = sum(map(len, self.values)) / len(self.values)

    def raw(self, number: int) -> bytes:
        copy, index = divmod(number, len(self.values))
        return self.values[index].translate(digits_of(copy))

    @functools.cached_property
    def deflated_values(self) -> list[bytes]:
        with ThreadPoolExecutor(2) as pool:
            parts = pool.map(lambda part: [min(value, zlib.compress(value), key=len)
                                           for value in part], chunks(self.values, 1000))
        return list(itertools.chain.from_iterable(parts))

    def deflated(self, number: int) -> bytes:
        """For memcached alone, to which it is all one whether the copies differ."""
        return self.deflated_values[number % len(self.values)]


@functools.cache
def digits_of(copy: int) -> bytes:
    return bytes.maketrans(b"0123456789", bytes(random.Random(copy).sample(b"0123456789", 10)))


def store(connection: socket.socket, numbers: Iterable[int], value_of: ValueOf) -> None:
    values = {key_of(number): value_of(number) for number in numbers}
    connection.sendall(b"".join(b"set %s 0 0 %d noreply\r\n%s\r\n" % (key, len(value), value)
                                for key, value in values.items()))


def fetch(connection: socket.socket, numbers: Iterable[int]) -> dict[int, bytes]:
    reply = ask(connection, b"get %s\r\n" % b" ".join(map(key_of, numbers)), b"END\r\n")
    found, at = {}, 0
    while line := VALUE_LINE.match(reply, at):
        at = line.end() + int(line[2]) + 2
        found[int(line[1])] = reply[line.end():at - 2]
    return found


def offer(corpus: Corpus, numbers: range, takers: Mapping[Server, ValueOf]) -> None:
    """To all the servers in step, each of which takes the values in its own form."""
    with contextlib.ExitStack() as stack:
        links = [(stack.enter_context(server.connect()), form) for server, form in takers.items()]
        started = time.monotonic()
        for chunk in chunks(numbers, max(1, int(MIB / 4 / corpus.mean_bytes))):
            for connection, value_of in links:
                store(connection, chunk, value_of)
            due_s = chunk[-1] * corpus.mean_bytes / MIB / OFFERED_MIB_PER_S
            time.sleep(max(0, started + due_s - time.monotonic()))
        for connection, _ in links:
            fetch(connection, [0])


def density(server: Server, numbers: range, value_of: ValueOf) -> float:
    kept = 0
    with server.connect() as connection:
        for chunk in chunks(reversed(numbers), 100):
            found = fetch(connection, chunk)
            if any(value != value_of(number) for number, value in found.items()):
                raise BenchError(f"{server.name} changed a value")
            kept += len(found)
    progress(f"  {server.name} kept {kept:,}")
    return kept / server.peak_rss_mib()


def density_row(memcached: str, name: str, divisor: int) -> list[str]:
    corpus = Corpus(name)
    numbers = range(int(OFFERED_MIB * MIB / corpus.mean_bytes / divisor) + 1)
    corpus.deflated(0)  # or the first offer would be late
    forms = [(str(settings.larder), corpus.raw), (memcached, corpus.raw),
             (memcached, corpus.deflated)]
    with contextlib.ExitStack() as stack:
        takers = {stack.enter_context(Server(program, "-t", 1, "-m", CACHE_MIB, cpus=None)): form
                  for program, form in forms}
        larder, *peers = takers
        # Compression needs a core, which the peers would take.
        for group in [larder], peers:
            offer(corpus, numbers, {server: takers[server] for server in group})
        ours, theirs, deflated = (density(server, numbers, form) for server, form in takers.items())
    return [name, f"{corpus.mean_bytes:,.0f}", count(theirs), count(deflated), count(ours),
            f"**{ratio(ours, theirs)}**", ratio(ours, deflated)]


def zipf_reads(program: str | Path, corpus: Corpus, order: list[int]) -> list[float]:
    """The miss ratio, and the microseconds of server CPU for each hit, in the second half."""
    half = len(order) // 2
    with Server(program, "-t", 1, "-m", CACHE_MIB, cpus=None) as server:
        with server.connect() as connection:
            for part in (order[:half], order[half:]):
                misses, cpu_before = 0, server.cpu_seconds()
                for chunk in chunks(part, 100):
                    missing = set(chunk) - set(fetch(connection, chunk))
                    store(connection, missing, corpus.raw)
                    misses += len(missing)
        return [misses / half, (server.cpu_seconds() - cpu_before) * 1e6 / (half - misses)]


def compressed_hits(memcached: str, divisor: int) -> list[float]:
    """Keys for each second of CPU, of memcached and Larder."""
    corpus, keys = Corpus("html-values"), 100_000 // divisor
    corpus.values, corpus.mean_bytes = list(page_pieces(1000, 1000)), 1000
    flags = ["-t", "1", "-m", "1024"]
    with Server(memcached, *flags) as theirs:
        with Server(settings.larder, *flags, "--compress", "always") as ours:
            offer(corpus, range(keys), {theirs: corpus.raw, ours: corpus.raw})
            if divisor == 1:
                settle([theirs, ours])
            return [figures[0] for figures in in_turns([theirs, ours], lambda server, turn: [load(
                server, keys=keys, connections=16, depth=32, seconds=settings.seconds, seed=turn,
                allow_any_value=True).keys_per_cpu_second])]


def read_rows(memcached: str, name: str, divisor: int) -> list[list[str]]:
    if name == "compressed-hits":
        theirs, ours = compressed_hits(memcached, divisor)
        return [[name, "keys per second of CPU", count(theirs), count(ours), ratio(ours, theirs)]]
    corpus = Corpus("json-values")
    keys = int(10 * CACHE_MIB * MIB / corpus.mean_bytes)
    order = list(itertools.islice(loads.zipf(random.Random(1), keys, skew=1), 3_000_000 // divisor))
    both = zip(zipf_reads(memcached, corpus, order), zipf_reads(settings.larder, corpus, order))
    return [[name, measure, f"{theirs:.3g}", f"{ours:.3g}", ratio(theirs, ours)]
            for measure, (theirs, ours) in zip(["miss ratio", "µs of CPU for each hit"], both)]


def run(memcached: str, quick: bool) -> str:
    divisor = QUICK_DIVISOR if quick else 1
    held = [density_row(memcached, name, divisor) for name in selected(CORPORA)]
    reads = [row for name in selected(dict.fromkeys(["zipf-json", "compressed-hits"]))
             for row in read_rows(memcached, name, divisor)]
    if not held and not reads:
        return ""
    return section(
        "Compression",
        table(["Items per MiB of peak RSS", "Mean bytes", "memcached", "memcached, client's zlib",
               "Larder", "Ratio", "Ratio to zlib"], held),
        f"""{OFFERED_MIB} MiB of values are offered at {OFFERED_MIB_PER_S} MiB/s to a server with
        `-t 1 -m {CACHE_MIB}`, and those that then read back exactly are counted. The JSON is
        Debian's package index, and the pages are PostgreSQL's manual, cut at random. The mix has
        both, pickles of the index, and some random bytes. The fair rival is memcached with each
        value compressed by its client, here with zlib's default level.""",
        table(["Row", "Measure", "memcached", "Larder", "Ratio"], reads, text_columns=2),
        """*zipf-json* reads ten times `-m` of JSON (Zipf 1.0), sets what was missing, and counts
        the second half of 3 million requests. Its CPU is all of the server's, for sets and
        compression too. In *compressed-hits* 16 connections send 32 gets at a time for 100,000
        pieces of 1,000 bytes, which Larder holds compressed and memcached raw.""")
