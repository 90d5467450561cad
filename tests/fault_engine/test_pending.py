"""What goes on while a batch is with the engine. One worker serves every connection."""
import contextlib
import select
import signal
import socket
import struct

import pytest

from support import fault


@pytest.fixture(params=["asan", "tsan"])
def server(larder, request):
    return larder("-t", 1, *fault.engine_flags(request.param), build=request.param)


def is_silent(wire):
    return not select.select([wire.socket], [], [], 0)[0]


def reset(wire):
    wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wire.close()


def test_others_are_served_while_one_connection_is_stalled(server):
    with server.connect() as stalled, server.connect() as other:
        stalled.send("get stall\r\nversion\r\nget k\r\n")
        fault.wait_for(server, "stalled", 1)
        stalled.send("set k 0 0 4\r\nlast\r\n")
        for turn in range(50):
            assert other.set("k", f"{turn}") == b"STORED"
            assert other.get("k") == b"%d" % turn
        assert is_silent(stalled)
        fault.release(server, "stall")
        stalled.expect("", "END\r\nVERSION 1.6.45\r\nVALUE k 0 2\r\n49\r\nEND\r\nSTORED\r\n")
        assert other.get("k") == b"last"


def test_completions_in_reverse_order_reach_the_right_clients(server):
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(server.connect()) for _ in range(8)]
        for number, wire in enumerate(wires):
            wire.send(f"ms stall{number} 1\r\n{number}\r\nmg stall{number} k v\r\n")
        fault.wait_for(server, "stalled", len(wires))
        while wires:
            wire, number = wires.pop(), len(wires)
            fault.release(server, f"stall{number}")
            wire.expect("", f"HD\r\nVA 1 kstall{number}\r\n{number}\r\n")
            assert all(map(is_silent, wires))


def test_a_pending_value_outlives_a_flood_of_later_input(server):
    value = bytes(range(256)) * 100
    with server.connect() as wire:
        wire.send(b"set k 0 0 %d\r\n%s\r\nget stall\r\n" % (len(value), value))
        fault.wait_for(server, "stalled", 1)
        wire.send("mn\r\n" * 10_000)
        fault.release(server, "stall")
        wire.expect("", "STORED\r\nEND\r\n" + "MN\r\n" * 10_000)
        assert wire.get("k") == value


def test_a_client_that_half_closes_while_pending_gets_its_replies(server):
    with server.connect() as wire:
        wire.send("set stall 0 0 1\r\nx\r\nget stall\r\n")
        wire.socket.shutdown(socket.SHUT_WR)
        fault.wait_for(server, "stalled", 1)
        fault.release(server, "stall")
        assert wire.reader.read() == b"STORED\r\nVALUE stall 0 1\r\nx\r\nEND\r\n"


def test_clients_that_leave_while_pending(server):
    for number in range(10):
        wire = server.connect()
        wire.send(f"get stall\r\nset k{number} 0 0 1\r\n{number}\r\nget k{number}\r\n")
        fault.wait_for(server, "stalled", number + 1)
        reset(wire) if number % 2 else wire.close()
    # Newcomers may be given the same descriptors, and must not get the replies.
    with server.connect() as newcomer:
        for _ in range(10):
            fault.release(server, "stall")
        fault.wait_for(server, "sessions", 2)
        assert is_silent(newcomer)
        assert [newcomer.get(f"k{number}") for number in range(10)] == [
            b"%d" % number for number in range(10)]


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGINT])
def test_shutdown_while_pending_is_clean_and_claims_nothing(server, signal_number):
    with server.connect() as waiting, server.connect() as leaving:
        waiting.send("set stall 0 0 1\r\nx\r\n")
        leaving.send("incr stall 1\r\n")
        fault.wait_for(server, "stalled", 2)
        reset(leaving)
        server.stop(signal_number)
        assert waiting.reader.read() in (b"", b"SERVER_ERROR stopping\r\n")


def test_shutdown_under_load_is_clean(server):
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(server.connect()) for _ in range(8)]
        for wire in wires:
            wire.send("ma n N0\r\n" * 3000)
        assert [wire.line() for wire in wires] == [b"HD"] * len(wires)
        server.stop()


def test_shutdown_gives_up_on_an_engine_that_never_completes(larder):
    server = larder(*fault.engine_flags("release", "ignores_quiesce=true"))
    with server.connect() as wire:
        wire.send("get stall\r\n")
        fault.wait_for(server, "stalled", 1)
        with pytest.raises(OSError, match="exit 1:(.|\n)*has not finished its work"):
            server.stop()
