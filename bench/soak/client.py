"""One client of the soak: random pipelines on its own keys, over connections that it drops."""
import contextlib
import functools
import random
import socket
import struct
import time
from collections.abc import Callable

from bench.harness import MIB, BenchError
from bench.soak.model import Model, Reply, Request
from bench.wire import PROTOCOLS, BadReply, Connection, Status

KEYS = 4000
MAX_PIPELINE = 40
MEAN_PIPELINES_PER_CONNECTION = 10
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


def encode(connection: Connection, request: Request) -> bytes:
    if request.verb == "get":
        return connection.get([request.key])
    return connection.change(request.verb, request.key, request.ttl, request.value, request.flags)


def read_reply(connection: Connection, request: Request) -> Reply:
    if request.verb == "get":
        [item] = connection.read_items([request.key])
        return Reply(True, *item) if item else Reply(False)
    if (status := connection.read_status()) is Status.FAILED:
        raise BadReply(f"{request.verb} {request.key!r} failed")
    return Reply(status is Status.DONE)


class Client:
    def __init__(self, port: int, number: int, seed: int, requests_per_second: float) -> None:
        self.model = Model()
        self.requests = 0
        self.connections = 0
        self._port = port
        self._number = number
        self._random = random.Random(f"{seed}:{number}")
        self._seconds_per_request = 1 / requests_per_second

    def run(self, goes_on: Callable[[], bool]) -> None:
        while goes_on():
            name, protocol = self._random.choice(list(PROTOCOLS.items()))
            self.connections += 1
            try:
                with contextlib.closing(protocol(self._port)) as connection:
                    while goes_on():
                        self._paced_pipeline(connection)
                        if self._random.randrange(MEAN_PIPELINES_PER_CONNECTION) == 0:
                            break
                    self._leave_work_unfinished(connection)
            except (OSError, BadReply, ValueError) as error:
                raise BenchError(f"a {name} connection failed: {error!r}")

    def _paced_pipeline(self, connection: Connection) -> None:
        verbs = self._random.choices(list(VERB_WEIGHTS), list(VERB_WEIGHTS.values()),
                                     k=self._random.randint(1, MAX_PIPELINE))
        requests = [self._request(verb) for verb in verbs]
        sent_at = time.monotonic()
        with connection.sending(b"".join(encode(connection, request) for request in requests)):
            for request in requests:
                reply = read_reply(connection, request)
                self.model.check(request, reply, sent_at, time.monotonic())
        self.requests += len(requests)
        time.sleep(max(0, sent_at + len(requests) * self._seconds_per_request - time.monotonic()))

    def _leave_work_unfinished(self, connection: Connection) -> None:
        """Leaves replies unread, or a set cut short, which must change nothing; or neither."""
        last = b""
        if self._random.random() < 0.5:
            last += b"".join(encode(connection, self._request("get")) for _ in range(50))
        if self._random.random() < 0.5:
            whole = encode(connection, self._request("set"))
            last += whole[:self._random.randrange(len(whole))]
        connection.socket.send(last)
        if self._random.random() < 0.5:
            reset_on_close = struct.pack("ii", 1, 0)
            connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, reset_on_close)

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
