"""Plays scripts on a server, a batch at a time, and checks each reply against what was stored."""
import contextlib
import functools
import itertools
import random
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from bench.harness import MIB, Server
from bench.loads import Script
from bench.parity.case import TTLS, Case
from bench.parity.sizes import Sizes
from bench.parity.verdict import Tally
from bench.wire import PROTOCOLS, Connection, Meta, Status

# A value is a slice of `noise()`, given as its start and end. An append moves the end.
Slice = tuple[int, int]
STARTS = 16 * MIB - 3
NOTHING = (0, 0)
APPENDED_BYTES = 100
BRIEF_TTL_S = 1
# The other reads ask only for the size, which saves moving the bytes.
SHARE_OF_FULL_READS = 0.2

C = TypeVar("C", bound=Connection)


@functools.cache
def noise() -> bytes:
    return random.Random(0).randbytes(2 * STARTS)


def matches(value: bytes, expected: Slice | None) -> bool:
    return (expected is not None and len(value) == expected[1] - expected[0]
            and noise().startswith(value, expected[0]))


class Application(contextlib.ExitStack):
    def __init__(self, server: Server, case: Case) -> None:
        super().__init__()
        self.stored: dict[int, Slice] = {}
        self.longest_cpu_s = self.longest_wait_s = 0.0
        self._server, self._case, self._ttls = server, case, TTLS[case.ttls]
        self._key_format = b"%%0%dd" % case.key_bytes
        self._noise = memoryview(noise())
        self._starts = (start % STARTS for start in itertools.count(0, 1_000_003))
        self._step, self._rng = 0, random.Random(0)
        self._size_reader = self._open(Meta)
        self._pool = itertools.cycle([self.connect() for _ in range(case.connections)])

    def connect(self) -> Connection:
        return self._open(PROTOCOLS[self._case.protocol])

    def keys(self, numbers: Sequence[int]) -> list[bytes]:
        return [self._key_format % number for number in numbers]

    def play(self, script: Script, sizes: Sizes, tally: Tally) -> None:
        for verb, repeating in script:
            self._step += 1
            numbers = list(dict.fromkeys(repeating))
            if verb == "await-expiry":
                time.sleep(BRIEF_TTL_S + 1)
            elif verb not in ("get", "fetch"):
                self._change(verb, numbers, sizes, tally)
            elif (missing := self._get(numbers, tally)) and verb == "fetch":
                self._change("set", missing, sizes, tally)

    def new_values(self, numbers: Sequence[int], sizes: Sizes) -> list[Slice]:
        return [(start, start + sizes.of(number, self._step))
                for number, start in zip(numbers, self._starts)]

    def encode(self, connection: Connection, verb: str, numbers: Sequence[int],
               values: Sequence[Slice]) -> bytes:
        verb, ttls = ("set", [BRIEF_TTL_S]) if verb == "set-briefly" else (verb, self._ttls)
        return b"".join([connection.change(verb, self._key_format % number,
                                           ttls[number % len(ttls)], self._noise[start:end])
                         for number, (start, end) in zip(numbers, values)])

    def record(self, verb: str, numbers: Sequence[int], values: Sequence[Slice],
               statuses: Sequence[Status], tally: Tally) -> None:
        """Counts the replies to changes, and notes those that took effect."""
        done = [(number, value) for number, value, status in zip(numbers, values, statuses)
                if status is Status.DONE]
        failed = statuses.count(Status.FAILED)
        tally.writes += len(numbers)
        if verb.startswith("set"):
            failed = len(numbers) - len(done)
            self.stored.update(done)
        else:
            for number, (_, end) in done:
                if number not in self.stored:
                    tally.wrong += 1
                elif verb == "delete":
                    del self.stored[number]
                elif verb == "append":
                    self.stored[number] = self.stored[number][0], end
        if verb in ("touch", "append"):
            tally.reads += len(numbers)
            tally.misses += statuses.count(Status.UNMET)
        if self._case.evicts or verb in ("touch", "delete"):
            tally.errors += failed
        else:
            tally.refused += failed

    def _open(self, protocol: type[C]) -> C:
        return self.enter_context(contextlib.closing(protocol(self._server.port)))

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        cpu_before, before = self._server.cpu_seconds(), time.monotonic()
        yield
        wait = time.monotonic() - before
        # The clock is a cap, because several threads can work at once.
        cpu = min(wait, self._server.cpu_seconds() - cpu_before)
        self.longest_wait_s = max(self.longest_wait_s, wait)
        self.longest_cpu_s = max(self.longest_cpu_s, cpu)

    def _get(self, numbers: Sequence[int], tally: Tally) -> list[int]:
        """Returns those that were missing."""
        keys, expected = self.keys(numbers), map(self.stored.get, numbers)
        found: Sequence[bytes | int | None]
        # extstore gives the size of an item whose page it has evicted.
        if self._case.disk_mib or self._rng.random() < SHARE_OF_FULL_READS:
            connection = next(self._pool)
            with self._timed():
                connection.socket.sendall(connection.get(keys))
                found = values = list(connection.read_values(keys))
            tally.wrong += sum(not matches(value, known) for value, known in zip(values, expected)
                               if value is not None)
        else:
            with self._timed():
                self._size_reader.socket.sendall(self._size_reader.get_sizes(keys))
                found = sizes = list(self._size_reader.read_sizes(keys))
            tally.wrong += sum(not known or size != known[1] - known[0]
                               for size, known in zip(sizes, expected) if size is not None)
        missing = [number for number, reply in zip(numbers, found) if reply is None]
        tally.reads += len(numbers)
        tally.misses += len(missing)
        return missing

    def _change(self, verb: str, numbers: Sequence[int], sizes: Sizes, tally: Tally) -> None:
        if verb.startswith("set"):
            values = self.new_values(numbers, sizes)
        elif verb == "append":
            values = [(end, min(end + APPENDED_BYTES, start + self._case.largest_value))
                      for start, end in (self.stored.get(number, NOTHING) for number in numbers)]
        else:
            values = [NOTHING] * len(numbers)
        connection = next(self._pool)
        request = self.encode(connection, verb, numbers, values)
        with self._timed():
            connection.socket.sendall(request)
            statuses = [connection.read_status() for _ in numbers]
        self.record(verb, numbers, values, statuses, tally)
