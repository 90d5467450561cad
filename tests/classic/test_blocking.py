"""ENGINE_EWOULDBLOCK, with every timing of its notification."""
import select
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.binary import ask_binary, packet, read_response
from support.classic import (BLOCKING_ABIS, ENOENT, ENOMEM, FAILED, SUCCESS, figure, plan,
                             wait_for_figure)

SET = "set k 0 0 1\r\n7\r\n"
BINARY_SET = packet(0x01, b"k", bytes(8), b"7")

# For each call, requests that lead to it while k holds 5, and how their replies start.
REQUESTS = {
    "allocate": [(SET, b"STORED"), ("ms k 1\r\n7\r\n", b"HD"), (BINARY_SET, None)],
    "store": [(SET, b"STORED"), ("ms k 1 MA\r\n7\r\n", b"HD"), (BINARY_SET, None)],
    "get": [("get k\r\n", b"VALUE k 0 1\r\n5"), ("mg k v\r\n", b"VA 1\r\n5"),
            (packet(0x00, b"k"), None)],
    "remove": [("delete k\r\n", b"DELETED"), ("md k\r\n", b"HD"), (packet(0x04, b"k"), None)],
    "arithmetic": [("incr k 2\r\n", b"7"), ("ma k v\r\n", b"VA 1\r\n6"),
                   (packet(0x05, b"k", struct.pack(">QQI", 1, 0, 0)), None)],
    "flush": [("flush_all\r\n", b"OK"), (packet(0x08), None)],
}
REQUESTS_WITH_SERVER_API = {
    "stats": [("stats late\r\n", b"STAT late done\r\nEND"), (packet(0x10, b"late"), None)],
    "command": [(packet(0xe0), None)],
}


def calls_of(abi):
    requests = REQUESTS if abi == "draft-02" else {**REQUESTS, **REQUESTS_WITH_SERVER_API}
    return [(call, *case) for call, cases in requests.items() for case in cases]


def send_blocked(server, call, request, how, code=SUCCESS):
    with server.connect() as wire:
        assert wire.set("k", "5") == b"STORED"
    plan(server, call, how, code)
    wire = server.connect()
    wire.send(request)
    if how == "hold":
        wait_for_figure(server, "holding", 1)
    return wire


@pytest.mark.parametrize("build", ["asan", "tsan"])
@pytest.mark.parametrize("abi", BLOCKING_ABIS)
def test_success_repeats_the_call_and_failure_does_not(classic, abi, build):
    server = classic(abi, build=build)
    for call, request, reply in calls_of(abi):
        for how in ["early", "late", "hold"]:
            for code in [SUCCESS, FAILED]:
                case = (call, request, how, code)
                calls_before = figure(server, call) + (call in ("allocate", "store"))
                with send_blocked(server, call, request, how, code) as wire:
                    if how == "hold":
                        server.stats(f"notify {code}")
                    if call == "command" and code == FAILED:
                        assert wire.reader.read() == b"", case
                    elif reply is None:
                        assert (read_response(wire).status == 0) == (code == SUCCESS), case
                    else:
                        start = reply if code == SUCCESS else b"SERVER_ERROR the engine failed"
                        assert wire.finish().startswith(start), case
                assert figure(server, call) - calls_before == (2 if code == SUCCESS else 1), case
    assert figure(server, "held_items") == 0


@pytest.mark.parametrize("build", ["asan", "tsan"])
@pytest.mark.parametrize("abi", BLOCKING_ABIS)
def test_a_notification_after_the_client_has_left(classic, abi, build):
    server = classic(abi, build=build)
    for call, request, _ in calls_of(abi):
        for code in [SUCCESS, FAILED]:
            with send_blocked(server, call, request, "hold") as wire:
                wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            server.stats(f"notify {code}")
            wait_for_figure(server, "held_items", 0)
    if abi != "draft-02":
        wait_for_figure(server, "connections", 1)


@pytest.mark.parametrize("abi", BLOCKING_ABIS)
def test_a_notified_code_means_what_a_returned_one_does(classic, abi):
    server = classic(abi)
    for call, request, code, reply in [
            ("get", "get k\r\n", ENOENT, b"END"),
            ("allocate", SET, ENOMEM, b"SERVER_ERROR out of memory storing object")]:
        with send_blocked(server, call, request, "late", code) as wire:
            assert wire.line() == reply


def test_a_blocked_client_holds_up_no_other_and_keeps_its_order(classic):
    server = classic("2010", None, "-t", 1)
    with send_blocked(server, "store", "get k\r\n" + SET + "get k\r\n", "hold") as wire:
        with server.connect() as other:
            assert other.get("k") == b"5"
        server.stats("notify 0")
        assert wire.finish() == b"VALUE k 0 1\r\n5\r\nEND\r\nSTORED\r\nVALUE k 0 1\r\n7\r\nEND\r\n"


def test_the_drafts_touch_may_block_or_fail(classic):
    server = classic("draft-02")
    for code in [SUCCESS, FAILED]:
        with send_blocked(server, "touch", "get k\r\n", "late", code) as wire:
            assert wire.lines_until() == [b"VALUE k 0 1", b"5"]
    assert figure(server, "touch") == 3


def test_a_stray_notification_is_not_taken_for_the_next(classic):
    server = classic("2010")
    with send_blocked(server, "store", SET, "stray", ENOENT) as wire:
        assert wire.line() == b"STORED"
        plan(server, "get", "hold")
        wire.send("get k\r\n")
        wait_for_figure(server, "holding", 1)
        server.stats("notify 0")
        assert wire.lines_until() == [b"VALUE k 0 1", b"7"]
    wait_for_figure(server, "connections", 1)
    assert server.stats("notify 0") == {}


def test_an_engine_that_always_blocks_is_given_up(classic):
    with send_blocked(classic("2010"), "store", SET, "forever") as wire:
        assert wire.line() == b"SERVER_ERROR the engine keeps blocking"
        assert wire.get("k") == b"5"


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_a_wait_ends_after_a_minute_but_the_item_stays_until_notified(classic, clock, build):
    server = classic("2010", build=build, clock=clock)
    with send_blocked(server, "store", SET, "hold") as wire:
        # The call may not have returned yet, and its wait starts only then.
        while not select.select([wire.socket], [], [], 0.2)[0]:
            clock.advance(61)
        assert wire.line() == b"SERVER_ERROR the engine did not answer in time"
        wire.send("get k\r\n")
        assert wire.reader.read() == b""
    wait_for_figure(server, "connections", 1)
    assert figure(server, "held_items") == 1
    server.stats("notify 0")
    wait_for_figure(server, "held_items", 0)
    with server.connect() as wire:
        assert ask_binary(wire, 0x00, b"k").value == b"5"


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_the_server_stops_cleanly_while_a_call_is_blocked(classic, build):
    server = classic("draft-02", build=build)
    with send_blocked(server, "store", SET, "hold"):
        server.stop()
    assert "destroy with 0 items held" in server.log()


@pytest.mark.parametrize("abi, slots", [("draft-02", ""), ("2010", "no-arithmetic")])
def test_racing_clients_lose_no_count_and_the_server_stops_under_load(classic, abi, slots):
    server = classic(abi, "block", build="tsan", env={"CLASSIC_SLOTS": slots})

    def count(_):
        with server.connect() as racer:
            racer.send("incr n 1\r\ntouch n 1000\r\n" * 25)
            return [int(line) for line in racer.finish().split() if line != b"TOUCHED"]

    with server.connect() as wire, ThreadPoolExecutor(6) as pool:
        wire.set("n", "0")
        assert sorted(sum(pool.map(count, range(12)), [])) == list(range(1, 301))
        wire.send(SET * 3000)
        assert wire.line() == b"STORED"
        server.stop()
    assert "destroy with 0 items held" in server.log()
