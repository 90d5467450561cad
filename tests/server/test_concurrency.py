"""Many connections race on a few keys, on several workers, while other keys are being evicted."""
import contextlib
import itertools
import os
import socket
import struct
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.process import built
from support.race import CLIENTS, race


def flood(server, stop):
    """Stores keys that nobody reads, some of which compress."""
    with server.connect() as wire:
        for turn in itertools.count():
            for n, size in enumerate(range(100, 4000, 200)):
                value = os.urandom(size) if n % 4 else b"x" * size
                wire.send(b"set f%d.%d 0 0 %d noreply\r\n%s\r\n" % (turn, n, size, value))
            wire.send("mg n\r\nmg log\r\nmg total\r\n")
            assert {wire.line(), wire.line(), wire.line()} == {b"HD"}
            if stop.is_set() and turn > 400:
                return


def update(wire, number):
    counts = []
    for _ in range(40):
        wire.send(f"incr n 1\r\nappend log 0 0 1\r\n{number}\r\n" * 10)
        for _ in range(10):
            counts.append(int(wire.line()))
            assert wire.line() == b"STORED"
        outcome = b"EXISTS"
        while outcome == b"EXISTS":
            cas = wire.ask("gets total\r\n").split()[-1].decode()
            total = str(int(wire.lines_until()[0]) + 1)
            outcome = wire.ask(f"cas total 0 0 {len(total)} {cas}\r\n{total}\r\n")
        assert outcome == b"STORED"
    return counts


def check_no_update_is_lost(server, while_racing):
    with server.connect() as wire, ThreadPoolExecutor(1) as background:
        for key, value in ("n", "0"), ("log", ""), ("total", "0"):
            wire.set(key, value)
        stop = threading.Event()
        other_work = background.submit(while_racing, server, stop)
        try:
            counts = race([server], update)
        finally:
            stop.set()
        other_work.result()
        assert sorted(sum(counts, [])) == list(range(1, CLIENTS * 400 + 1))
        assert Counter(wire.get("log").decode()) == {str(number): 400 for number in range(CLIENTS)}
        assert int(wire.get("total")) == CLIENTS * 40


@pytest.mark.parametrize("build", ["release", "asan", "tsan"])
def test_no_update_is_lost_while_other_keys_are_evicted(larder, build):
    # Eviction draws at random, so only a reserve makes sure that the racers' keys stay.
    reserves = [f"--reserve={key}=64k" for key in ("n", "log", "total")]
    server = larder("-m", 8, "-t", 4, *reserves, build=build)
    check_no_update_is_lost(server, flood)
    assert int(server.stats()["evictions"]) > 1000


def test_no_update_is_lost_when_the_server_builds_it_from_get_and_put(larder):
    server = larder("-E", built("examples/minimal.so", "tsan"), "-t", 4, build="tsan")
    check_no_update_is_lost(server, lambda *_: None)


@pytest.mark.parametrize("build", ["release", "tsan"])
@pytest.mark.parametrize("scene, request_form", [
    ("", "mg k{} N30"),
    ("ms k{0} 1 q\r\nx\r\nmd k{0} I q\r\n", "mg k{}"),
    ("ms k{} 1 T100 q\r\nx\r\n", "mg k{} R1000"),
], ids=["missing", "stale", "expiring"])
def test_each_key_has_one_recache_winner(larder, build, scene, request_form):
    server = larder("-t", 4, build=build)
    keys = range(300)
    with server.connect() as wire:
        assert wire.ask("".join(map(scene.format, keys)) + "mn\r\n") == b"MN"

    def fetch(wire, _):
        return [wire.ask(request_form.format(key) + "\r\n").split() for key in keys]

    for replies in zip(*race([server], fetch)):
        assert sum(b"W" in reply for reply in replies) == 1
        assert sum(b"Z" in reply for reply in replies) == CLIENTS - 1


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_clients_that_are_ready_together_each_get_their_own_reply(larder, build):
    server = larder("-t", 1, build=build)
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(server.connect()) for _ in range(50)]
        values = [bytes([65 + number]) * (number * 700) for number in range(50)]
        for number, wire in enumerate(wires):
            wire.set(f"k{number}", values[number])
        with server.paused():
            for number, wire in enumerate(wires):
                wire.send(f"mg k{number} v\r\nmn\r\n")
            for wire in wires[::7]:
                wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                wire.close()
        for number, (wire, value) in enumerate(zip(wires, values)):
            if number % 7:
                assert wire.finish() == b"VA %d\r\n%s\r\nMN\r\n" % (len(value), value)
