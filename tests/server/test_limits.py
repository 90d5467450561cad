"""The limits of docs/limits.md."""
import contextlib
import resource
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.process import wait_until

LARGE = bytes(900_000)


@contextlib.contextmanager
def connections(server, count):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(server.connect()) for _ in range(count)]


def cpu_ticks(server):
    fields = Path(f"/proc/{server.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return int(fields[11]) + int(fields[12])


def is_served(server):
    with server.connect() as wire, contextlib.suppress(ConnectionError):
        return wire.ask("mn\r\n") == b"MN"


def test_a_multiget_of_100000_keys(larder):
    keys = [b"%0200d" % number for number in range(100_000)]
    with larder().connect() as wire:
        for key in keys[::1000]:
            wire.set(key, "v")
        wire.send(b"get " + b" ".join(keys) + b"\r\n")
        assert wire.lines_until()[::2] == [b"VALUE %s 0 1" % key for key in keys[::1000]]


@pytest.mark.parametrize("start, length", [(b"set ", 8 << 10), (b"get ", 32 << 20)])
def test_an_endless_line_is_cut_off(larder, start, length):
    with larder().connect() as wire:
        wire.send(start + b"k " * (length // 2))
        assert wire.line() == b"CLIENT_ERROR line too long"


def test_an_oversized_value_is_discarded_as_it_streams(larder):
    server = larder()
    with server.connect() as wire:
        assert wire.set("k", bytes(1 << 20)) == b"STORED"
        wire.send("set k 0 0 %d\r\n" % (200 << 20))
        for _ in range(200):
            wire.send(bytes(1 << 20))
        assert wire.ask("\r\n") == b"SERVER_ERROR object too large for cache"
        assert wire.get("k") is None
    assert server.memory_mib("VmHWM") < 24


def test_a_value_of_many_megabytes(larder):
    value = bytes(range(251)) * 200_000
    with larder("-m", 128, "-I", "64m").connect() as wire:
        assert wire.set("k", value) == b"STORED"
        assert wire.get("k") == value


@pytest.mark.parametrize("key_bytes, extras_bytes, body_bytes", [
    (10, 8, 5), (65535, 255, 0), (1, 8, 2**32 - 1), (1, 0, 1), (251, 8, 259)])
def test_binary_lengths_are_checked(larder, key_bytes, extras_bytes, body_bytes):
    with larder(build="asan").connect() as wire:
        wire.send(struct.pack(">BBHBxxxI12x", 0x80, 1, key_bytes, extras_bytes, body_bytes))
        assert wire.reader.read()[6:8] in (b"\0\x04", b"\0\x81")


def test_more_large_values_at_once_than_the_buffers_hold_all_arrive(larder):
    server = larder("-o", "read_buf_mem_limit=8")
    with connections(server, 100) as clients, ThreadPoolExecutor(100) as threads:
        replies = threads.map(lambda client: client.set("k", LARGE), clients)
        assert set(replies) == {b"STORED"}


def test_idle_connections_hold_no_buffers(larder):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    count = min(10_000, hard - 200)
    server = larder("-c", count + 10)
    with connections(server, count) as clients:
        for client in clients:
            assert client.set("k", bytes(5000)) == b"STORED" and client.get("k")
        assert server.memory_mib() < 10 + 20 * count / 10_000


def test_at_the_connection_limit_it_refuses_and_recovers(larder):
    server = larder("-c", 5)
    with connections(server, 5) as clients:
        assert [client.ask("mn\r\n") for client in clients] == [b"MN"] * 5
        with server.connect() as refused:
            assert refused.reader.read() == b"ERROR Too many open connections\r\n"
        assert clients[0].stats()["rejected_connections"] == "1"
    wait_until(lambda: is_served(server), "room for a client")


@pytest.mark.parametrize("flags", [[], ["-o", "no_maxconns_fast"]])
def test_at_the_descriptor_limit_it_does_not_spin_and_recovers(larder, flags):
    server = larder("-t", 1, *flags)
    with server.connect() as wire:
        wire.stats()
        resource.prlimit(server.pid, resource.RLIMIT_NOFILE, (20, 20))
        with connections(server, 40):
            counter = "listen_disabled_num" if flags else "rejected_connections"
            wait_until(lambda: wire.stats()[counter] != "0", "the limit to be reached")
            before = cpu_ticks(server)
            time.sleep(0.5)
            assert cpu_ticks(server) - before < 10
    wait_until(lambda: is_served(server), "room for a client")
