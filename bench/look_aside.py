"""An application in front of a small cache: the method of the density and miss ratio rows."""
import random
import re
import socket
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from bench.harness import MIB, Server, ask, progress, ratio, settings, table
from bench.loads import Script, chunks

CACHE_MIB = 64
NOISE = random.Random(0).randbytes(MIB)


def key_of(number: int) -> bytes:
    return b"key:%016d" % number


def value_of(number: int, size: int) -> bytes:
    """Random bytes, so that compression gains nothing."""
    start = number * 7919 % (MIB - size)
    return NOISE[start:start + size]


@dataclass
class Application:
    server: Server
    connection: socket.socket
    # A meta get without `v` counts as a read, and saves moving large values.
    fetches_values: bool = True
    make_value: Callable[[int, int], bytes] = value_of

    def present(self, keys: Iterable[bytes]) -> set[bytes]:
        if self.fetches_values:
            reply = ask(self.connection, b"get " + b" ".join(keys) + b"\r\n", b"END\r\n")
            return set(re.findall(rb"VALUE (key:\d+) ", reply))
        request = b"".join(b"mg %s k q\r\n" % key for key in keys) + b"mn\r\n"
        return set(re.findall(rb"HD k(key:\d+)", ask(self.connection, request, b"MN\r\n")))

    def store(self, numbers: Iterable[int], size_of: Callable[[int], int]) -> None:
        for chunk in chunks(numbers, 1000):
            self.connection.sendall(b"".join(
                b"set %s 0 0 %d noreply\r\n%s\r\n" % (key_of(number), size,
                                                      self.make_value(number, size))
                for number, size in zip(chunk, map(size_of, chunk))))

    def miss_ratio(self, numbers: Sequence[int], size_of: Callable[[int], int]) -> float:
        """Gets 100 keys at a time, and sets those that were missing."""
        misses = 0
        for chunk in chunks(numbers, 100):
            wanted = {key_of(number): number for number in chunk}
            found = self.present(wanted)
            missing = [number for key, number in wanted.items() if key not in found]
            self.store(missing, size_of)
            misses += len(missing)
        return misses / len(numbers)

    def play(self, script: Script, size_of: Callable[[int], int]) -> float:
        """The miss ratio of a script of sets and gets."""
        reads = hits = 0
        for verb, numbers in script:
            if verb == "set":
                self.store(numbers, size_of)
            else:
                reads += len(numbers)
                hits += len(self.present(map(key_of, numbers)))
        return 1 - hits / reads


@dataclass(frozen=True)
class Row:
    description: str
    measure: Callable[[Application], float]
    higher_is_better: bool = False

    def format(self, value: float) -> str:
        return f"{value:,.0f}" if self.higher_is_better else f"{value:.4f}"


def measure(program: str, name: str, row: Row) -> tuple[float, float]:
    """The row's figure on a fresh server, and the server's peak RSS in MiB."""
    with Server(program, "-t", 1, "-m", CACHE_MIB, cpus=None) as server:
        with server.connect() as connection:
            value = row.measure(Application(server, connection))
        progress(f"  {name}: {server.name} {row.format(value)}")
        return value, server.peak_rss_mib()


def compare(memcached: str, rows: Mapping[str, Row]) -> tuple[str, dict[str, float]]:
    """The table of these rows, and their ratios, where above 1 is better."""
    cells, ratios = [], {}
    for name, row in rows.items():
        theirs, their_rss_mib = measure(memcached, name, row)
        ours, our_rss_mib = measure(str(settings.larder), name, row)
        above, below = (ours, theirs) if row.higher_is_better else (theirs, ours)
        if above == below:
            above = below = 1  # No misses on either side is a draw.
        if below:
            ratios[name] = above / below
        cells.append([name, row.description, row.format(theirs), row.format(ours),
                      f"**{ratio(above, below)}**", f"{their_rss_mib:.0f} / {our_rss_mib:.0f}"])
    header = ["Row", "Measure", "memcached", "Larder", "Ratio",
              "Peak RSS, MiB (memcached / Larder)"]
    return table(header, cells, text_columns=2), ratios
