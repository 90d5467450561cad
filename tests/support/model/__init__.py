"""The model test: random pipelines in every protocol, with each reply checked against a dictionary.

    run_model(server, seed, 2000, clock)
    run_model(server, seed, 2000, features=FEATURES - {"flush", "access"})
"""
import select
import socket
import time
from collections import deque

from support import binary
from support.model.cache import Cache
from support.model.commands import Command
from support.model.generator import COUNT_KEY, Generator
from support.model.replies import Replies
from support.wire import TIMEOUT_S

PROTOCOLS = ("text", "meta", "binary")
FEATURES = frozenset({
    *PROTOCOLS,
    "flush",
    "delayed_flush",
    "cas",  # every write gives the key a greater CAS
    "touch",  # a new TTL leaves the CAS alone
    "marks",  # stale items and recache winners
    "chosen_cas",
    "access",  # the fetched bit and the time of last access are exact
    "clock",  # expiry follows the server's clock; has no effect without `clock=`
    "counters",  # any value may be counted, and a count that shrinks is not padded with spaces
    "large_values",  # up to 512 KiB, and more by appending
    "binary_keys",  # with spaces, line ends and NULs
    "recent_flags",  # meta flags that came after memcached 1.6.18
})
LAST_OPAQUE = 0xfffffffe
# A request that ends a pipeline, and its reply.
TEXT_END = b"mn\r\n", b"MN\r\n"
BINARY_END = (binary.packet(binary.NOOP, opaque=LAST_OPAQUE),
              binary.HEADER.pack(0x81, binary.NOOP, 0, 0, 0, 0, 0, LAST_OPAQUE, 0))


def exchange(wire, requests, end):
    """The replies to `requests`. It reads while it sends, or back-pressure would stop both ends."""
    unsent, received = memoryview(requests + end[0]), bytearray()
    while unsent or not received.endswith(end[1]):
        readable, writable, _ = select.select([wire.socket], [wire.socket] * bool(unsent), [],
                                              TIMEOUT_S)
        assert readable or writable, f"no answer after {bytes(received[-400:])!r}"
        if writable:
            unsent = unsent[wire.socket.send(unsent, socket.MSG_DONTWAIT):]
        if readable:
            chunk = wire.socket.recv(1 << 18)
            assert chunk, f"closed after {bytes(received[-400:])!r}"
            received += chunk
    return bytes(received[:-len(end[1])])


def run_model(server, seed, steps, clock=None, features=FEATURES, max_value_bytes=1 << 20,
              between=None):
    """Sends about `steps` commands. Nothing else may use the server, and it must not evict.

    `between(server)` is called before a fifth of the pipelines.
    """
    assert FEATURES.issuperset(features), f"unknown features {set(features) - FEATURES}"
    features = frozenset(features) - (set() if clock else {"clock"})
    now = (lambda: clock.now) if "clock" in features else (lambda: int(time.time()))
    cache = Cache(now(), max_value_bytes)
    generator = Generator(seed, features, now, cache.picked.__getitem__)
    protocols = [name for name in PROTOCOLS if name in features]
    history = deque(maxlen=400)
    with server.connect() as text_wire, server.connect() as binary_wire:
        _remove_keys(generator, protocols[-1], binary_wire if "binary" in features else text_wire)
        while steps > 0:
            if "clock" in features and generator.random.random() < 0.3:
                clock.advance(generator.random.randint(1, 4))
            if between and generator.random.random() < 0.2:
                between(server)
            cache.set_time(now())
            is_binary = generator.random.choice(protocols) == "binary"
            mixed = [name for name in protocols if (name == "binary") == is_binary]
            commands = [generator.command(generator.random.choice(mixed))
                        for _ in range(generator.random.choice([1, 1, 2, 4, 8, 16, 60]))]
            steps -= len(commands)
            try:
                _check_pipeline(binary_wire if is_binary else text_wire, commands, cache, features,
                                history)
            except AssertionError as error:
                raise AssertionError(f"seed {seed}: {error}\n{_recent(history)}") from None


def _remove_keys(generator, protocol, wire):
    options = {"meta": {"b": None}, "binary": {"O": 0}}.get(protocol, {})
    for key in [*generator.words, COUNT_KEY, *generator.blobs * (protocol != "text")]:
        command = Command("text" if protocol == "meta" and key in generator.words else protocol,
                          "delete", [key], options)
        exchange(wire, command.encode(), BINARY_END if protocol == "binary" else TEXT_END)


def _check_pipeline(wire, commands, cache, features, history):
    end = BINARY_END if commands[0].protocol == "binary" else TEXT_END
    data = exchange(wire, b"".join(command.encode() for command in commands), end)
    replies = Replies(data, cache, features)
    for place, command in enumerate(commands):
        history.append((cache.now, place, command))
        replies.check(command)
    assert replies.at == len(data), f"replies that nothing asked for: {data[replies.at:][:400]!r}"


def _recent(history):
    """The commands that led up to the last one, on its keys."""
    keys = set(history[-1][2].keys) if history else set()
    lines = [f"  time {now}, number {place} of its pipeline: {command}"
             for now, place, command in history if not command.keys or keys & set(command.keys)]
    return "\n".join(["after these, of which the last failed:", *lines[-20:]])
