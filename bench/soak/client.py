"""One client of the soak: random pipelines on its own keys, over connections that it drops."""
import asyncio
import functools
import random
import socket
import struct
import time

from bench.harness import MIB, BenchError
from bench.soak.dialects import DIALECTS, Dialect
from bench.soak.model import Model, Request

KEYS = 4000
MAX_PIPELINE = 40
MEAN_PIPELINES_PER_CONNECTION = 10
REPLY_TIMEOUT_S = 60
VERB_WEIGHTS = {"get": 50, "set": 30, "add": 5, "append": 5, "touch": 5, "delete": 5}
TTLS = [0, 0, 0, 1, 2, 5, 30, 300, 3600]
# Mostly small values, and a few that span many reads and writes.
SIZE_LIMIT_WEIGHTS = {64: 300, 1024: 600, 16_384: 90, 131_072: 8, 524_288: 2}
NOISE = random.Random(0).randbytes(MIB)
# The words change with time, and so must the server's dictionaries.
VOCABULARIES = 8
SECONDS_PER_VOCABULARY = 20


@functools.cache
def prose(vocabulary: int) -> bytes:
    draw = random.Random(vocabulary)
    words = [draw.randbytes(draw.randrange(2, 12)).hex().encode() for _ in range(1500)]
    return b" ".join(draw.choices(words, k=MIB // 10))


class Client:
    def __init__(self, port: int, number: int, seed: int, requests_per_second: float) -> None:
        self.model = Model()
        self.requests = 0
        self.connections = 0
        self._port = port
        self._number = number
        self._random = random.Random(f"{seed}:{number}")
        self._seconds_per_request = 1 / requests_per_second

    async def run(self, deadline: float) -> None:
        while time.monotonic() < deadline:
            dialect = self._random.choice(DIALECTS)
            reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
            self.connections += 1
            try:
                while time.monotonic() < deadline:
                    await self._paced_pipeline(dialect, reader, writer)
                    if self._random.randrange(MEAN_PIPELINES_PER_CONNECTION) == 0:
                        break
                self._leave_work_unfinished(dialect, writer)
            except (OSError, EOFError, ValueError) as error:
                raise BenchError(f"a {type(dialect).__name__} connection failed: {error!r}")
            finally:
                writer.transport.abort()

    async def _paced_pipeline(self, dialect: Dialect, reader: asyncio.StreamReader,
                              writer: asyncio.StreamWriter) -> None:
        verbs = self._random.choices(list(VERB_WEIGHTS), list(VERB_WEIGHTS.values()),
                                     k=self._random.randint(1, MAX_PIPELINE))
        requests = [self._request(verb) for verb in verbs]
        sent_at = time.monotonic()
        writer.write(b"".join(map(dialect.encode, requests)))
        async with asyncio.timeout(REPLY_TIMEOUT_S):
            for request in requests:
                reply = await dialect.read(request, reader)
                self.model.check(request, reply, sent_at, time.monotonic())
        self.requests += len(requests)
        await asyncio.sleep(sent_at + len(requests) * self._seconds_per_request - time.monotonic())

    def _leave_work_unfinished(self, dialect: Dialect, writer: asyncio.StreamWriter) -> None:
        """Leaves replies unread, or a set cut short, which must change nothing; or neither."""
        if self._random.random() < 0.5:
            writer.write(b"".join(dialect.encode(self._request("get")) for _ in range(50)))
        if self._random.random() < 0.5:
            whole = dialect.encode(self._request("set"))
            writer.write(whole[:self._random.randrange(len(whole))])
        if self._random.random() < 0.5:
            reset_on_close = struct.pack("ii", 1, 0)
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                                                       reset_on_close)

    def _request(self, verb: str) -> Request:
        # Cubing favours a few keys, so that most of their requests find an item.
        rank = int(KEYS * self._random.random() ** 3)
        key = (b"soak:%d:%d:" % (self._number, rank)).ljust(250 if rank % 50 == 0 else rank % 50,
                                                            b"k")
        if verb in ("get", "delete"):
            return Request(verb, key)
        if verb == "touch":
            return Request(verb, key, ttl=self._random.choice(TTLS))
        if verb == "append":
            return Request(verb, key, self._value(200))
        [limit] = self._random.choices(list(SIZE_LIMIT_WEIGHTS), list(SIZE_LIMIT_WEIGHTS.values()))
        flags = self._random.getrandbits(self._random.choice([0, 8, 32]))
        return Request(verb, key, self._value(limit), flags, self._random.choice(TTLS))

    def _value(self, limit: int) -> bytes:
        vocabulary = int(time.monotonic() / SECONDS_PER_VOCABULARY) % VOCABULARIES
        source = self._random.choice([NOISE, prose(vocabulary)])
        start = self._random.randrange(len(source) - limit)
        return source[start:start + self._random.randrange(limit)]
