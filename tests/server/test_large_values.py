"""Large values wait their turn, and the process stays within 12 MiB of -m."""
import contextlib
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import binary
from support.process import wait_until

SLACK_MIB = 12
NOISE = random.Random(1).randbytes(5 << 20)


def value_of(number, size):
    return NOISE[number:number + size]


def fill(server, megabytes, size):
    """Stores values under page:0 and on, and returns how many."""
    count = (megabytes << 20) // size
    with server.connect() as wire:
        for number in range(count):
            assert wire.set(f"page:{number}", value_of(number, size)) == b"STORED"
    return count


@contextlib.contextmanager
def crowd(server, count):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(server.connect()) for _ in range(count)]


def in_threads(work, clients):
    with ThreadPoolExecutor(len(clients)) as threads:
        return list(threads.map(work, range(len(clients)), clients))


@pytest.mark.parametrize("clients, size, reads", [(150, 900_000, 8), (300, 20_000, 300),
                                                  (20, 4_000_000, 4)])
def test_a_burst_of_gets_that_are_read_late_all_arrive(larder, clients, size, reads):
    server = larder("-m", 64, "-I", "4m")
    count = fill(server, 40, size)

    def numbers(client):
        return [(client + step * 5) % count for step in range(reads)]

    def read_replies(client, wire):
        for number in numbers(client):
            assert wire.line() == b"VALUE page:%d 0 %d" % (number, size)
            assert wire.read(size) == value_of(number, size) and wire.read(7) == b"\r\nEND\r\n"

    with crowd(server, clients) as wires:
        for client, wire in enumerate(wires):
            wire.send("".join(f"get page:{number}\r\n" for number in numbers(client)))
        wait_until(lambda: "conn_mwrite" in server.stats("conns").values(), "replies to block")
        in_threads(read_replies, wires)
    assert server.memory_mib("VmHWM") <= 64 + SLACK_MIB


@pytest.mark.parametrize("clients, size", [(40, 900_000), (200, 900_000), (800, 60_000),
                                           (30, 4_000_000)])
def test_a_burst_of_sets_into_a_full_cache_are_all_stored(larder, clients, size):
    server = larder("-m", 64, "-I", "4m")
    fill(server, 80, size)

    def store_in_halves(client, wire):
        value = value_of(client, size)
        wire.send(b"set new:%d 0 0 %d\r\n%s" % (client, size, value[:size // 2]))
        time.sleep(0.3)
        return wire.ask(value[size // 2:] + b"\r\n")

    with crowd(server, clients) as wires:
        assert set(in_threads(store_in_halves, wires)) == {b"STORED"}
        found = {client: wires[0].get(f"new:{client}") for client in range(clients)}
    assert all(value in (None, value_of(client, size)) for client, value in found.items())
    assert sum(map(len, filter(None, found.values()))) >= min(clients * size, 48 << 20) * 0.97
    assert server.memory_mib("VmHWM") <= 64 + SLACK_MIB


@pytest.mark.parametrize("size, distinct", [(900_000, 1), (900_000, 40), (20_000, 100), (500, 100)])
def test_clients_that_never_read_cost_little_and_stop_nobody(larder, size, distinct):
    server = larder("-m", 64)
    with server.connect() as wire, crowd(server, 100) as deaf:
        for number in range(distinct):
            assert wire.set(f"k{number}", value_of(number, size)) == b"STORED"
        for number, client in enumerate(deaf):
            client.send(f"get{f' k{number % distinct}' * 20}\r\n" * 1000)
        wait_until(lambda: list(wire.stats("conns").values()).count("conn_mwrite") == len(deaf),
                   "replies to block")
        fill(server, 100, 900_000)
        assert wire.get("page:110") == value_of(110, 900_000)
        assert wire.stats()["stalled_kicks"] == "0"
    assert server.memory_mib("VmHWM") <= 64 + SLACK_MIB


def test_a_stalled_client_is_closed_only_while_others_wait_for_its_memory(larder):
    server = larder("-m", 8)
    with server.connect() as wire, crowd(server, 8) as stalled:
        for client in stalled:
            assert client.ask("mn\r\nset k 0 0 900000\r\n") == b"MN"
            client.send(bytes(20_000))
        assert wire.set("small", "v") == b"STORED"
        assert wire.stats()["stalled_kicks"] == "0"
        wire.socket.settimeout(70)
        assert wire.set("large", value_of(0, 900_000)) == b"STORED"
        assert int(wire.stats()["stalled_kicks"]) > 0
    assert "has not sent the rest of its request for" in server.log()
    assert server.memory_mib("VmHWM") <= 8 + SLACK_MIB


def send_in_pieces(wire, request):
    """The cuts fall in the value, at its end, and within the line end after it."""
    cuts = [0, 200, len(request) // 2, len(request) - 2, len(request) - 1, len(request)]
    for start, end in zip(cuts, cuts[1:]):
        wire.send(request[start:end])
        time.sleep(0.01)


@pytest.mark.parametrize("size", [16_384, 32_768, 300_001])
def test_every_kind_of_store_takes_a_value_that_comes_in_pieces(larder, size):
    first, second = value_of(1, size), value_of(2, size)
    with larder(build="asan").connect() as wire:
        def store(head, value):
            send_in_pieces(wire, b"%s\r\n%s\r\n" % (head % len(value), value))
            return wire.line()

        assert store(b"replace k 0 0 %d", first) == b"NOT_STORED"
        assert store(b"add k 7 0 %d", first) == b"STORED"
        assert store(b"add k 0 0 %d", second) == b"NOT_STORED"
        assert store(b"cas k 0 0 %d 999999", second) == b"EXISTS"
        assert store(b"append k 0 0 %d", second) == b"STORED"
        assert store(b"prepend k 0 0 %d", second) == b"STORED"
        assert wire.get("k") == second + first + second and wire.ask("mg k f\r\n") == b"HD f7"
        assert store(b"ms AAEC %d b k O5 T100", first) == b"HD kAAEC b O5"
        assert wire.ask("mg AAEC b s\r\n") == b"HD s%d" % size
        assert store(b"ms new %d MA N100", second) == b"HD"
        assert wire.get("new") == second


def test_a_binary_store_takes_a_value_that_comes_in_pieces(larder):
    value = value_of(3, 300_001)
    with larder(build="asan").connect() as wire:
        packet = binary.packet(binary.SET, b"k", binary.store_extras(), value, opaque=9)
        send_in_pieces(wire, packet)
        assert binary.read_response(wire)[:3] == (binary.SET, binary.OK, 9)
        send_in_pieces(wire, binary.packet(binary.APPENDQ, b"k", value=value))
        assert binary.ask_binary(wire, binary.GET, b"k").value == value + value


def test_a_value_with_a_bad_end_or_no_end_is_not_stored_and_holds_no_memory(larder):
    server = larder("-m", 8, build="asan")
    for _ in range(20):
        with server.connect() as wire:
            send_in_pieces(wire, b"set k 0 0 900000\r\n" + bytes(900_002))
            assert wire.line() == b"CLIENT_ERROR bad data chunk"
            wire.send(b"set k 0 0 900000\r\n" + bytes(500_000))
    with server.connect() as wire:
        assert wire.get("k") is None
        assert wire.set("k", value_of(0, 900_000)) == b"STORED"


def test_large_stores_that_are_denied_or_bound_to_fail_evict_nothing(larder, tmp_path):
    (tmp_path / "users").write_text("app:pw\n")
    (tmp_path / "rights").write_text("app write page:\n")
    server = larder("-m", 8, "-Y", tmp_path / "users", "--rights-file", tmp_path / "rights")
    size = 900_000
    replies = {f"set other 0 0 {size}": b"CLIENT_ERROR permission denied",
               f"add page:0 0 0 {size}": b"NOT_STORED", f"replace page:x 0 0 {size}": b"NOT_STORED",
               f"cas page:0 0 0 {size} 987654321": b"EXISTS",
               f"cas page:x 0 0 {size} 1": b"NOT_FOUND",
               f"append page:x 0 0 {size}": b"NOT_STORED", f"ms page:0 {size} ME O1": b"NS O1"}
    with crowd(server, 2 * len(replies) + 1) as (owner, *wires), server.connect() as stranger:
        for wire in owner, *wires:
            assert wire.set("login", "app pw") == b"STORED"
        for number in range(600):
            assert owner.set(f"page:{number}", value_of(number, 10_000)) == b"STORED"
        assert stranger.set("page:0", bytes(20_000)).startswith(b"CLIENT_ERROR")
        for wire, head in zip(wires, [*replies] * 2):
            wire.send(b"mn\r\n%s\r\n%s" % (head.encode(), bytes(size // 2)))
            assert wire.line() == b"MN"
        for wire, reply in zip(wires, [*replies.values()] * 2):
            assert wire.ask(bytes(size // 2) + b"\r\n") == reply
        assert owner.stats().items() >= {"evictions": "0", "denied_requests": "2"}.items()


@pytest.mark.parametrize("old_kib, added_kib, is_stored", [
    (8000, 1, False), (1, 8000, True), (4000, 4000, True), (6000, 1, True)])
def test_an_append_never_waits_for_its_own_memory(larder, old_kib, added_kib, is_stored):
    old, added = (random.Random(kib).randbytes(kib << 10) for kib in (old_kib, added_kib))
    with larder("-m", 16, "-I", "8m").connect() as wire:
        assert wire.set("k", old) == b"STORED"
        reply = wire.ask(b"append k 0 0 %d\r\n%s\r\n" % (len(added), added))
        assert reply == (b"STORED" if is_stored else b"NOT_STORED")
        assert wire.get("k") == (old + added if is_stored else old)
