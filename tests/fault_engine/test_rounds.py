"""Connections that are ready together: all are read, the engine is told, and each is served."""
import contextlib

import pytest

from support import fault
from support.binary import GET, NOOP, SET, ask_binary, packet, store_extras
from support.wire import as_bytes


@contextlib.contextmanager
def sent_together(server, requests):
    """A connection for each request, which the server finds waiting in this order."""
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(server.connect()) for _ in requests]
        for wire, request in zip(wires, requests):
            if as_bytes(request).startswith(b"\x80"):
                ask_binary(wire, NOOP)
            else:
                wire.expect("mn\r\n", "MN\r\n")
        with server.paused():
            for wire, request in zip(wires, requests):
                wire.send(request)
        yield wires


def hints_for(server, requests):
    with sent_together(server, requests) as wires:
        for wire in wires:
            wire.read(1)
    return list(server.stats("foreseen").values())


def test_the_engine_foresees_the_first_key_in_each_protocol(larder):
    server = larder("-t", 1, *fault.engine_flags("asan"), build="asan")
    requests = ["get a b\r\n", "replace c 0 0 1\r\nv\r\n", "mg d v\n", "version\r\n", "get \r\n",
                packet(GET, b"e"), packet(SET, b"f", store_extras(), b"v"), f"get {'g' * 300}\r\n"]
    assert hints_for(server, requests) == ["a,c,d,e,f," + "g" * 250]


def test_an_engine_built_without_foresee_is_not_called(larder):
    server = larder("-t", 1, *fault.engine_flags("asan", "predates_foresee=true"), build="asan")
    assert hints_for(server, ["get a\r\n", "get b\r\n"]) == []


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_short_and_long_requests_run_in_the_order_of_their_arrival(larder, build):
    server = larder("-t", 1, *fault.engine_flags(build, "completion=inline"), build=build)
    values = [b"%c" % (65 + n) * (9000 if n % 7 == 3 else 1) for n in range(40)]
    requests = [b"append log 0 0 %d\r\n%s\r\n" % (len(value), value) for value in values]
    with server.connect() as wire:
        assert wire.set("log", "") == b"STORED"
    with sent_together(server, requests) as wires:
        assert [wire.line() for wire in wires] == [b"STORED"] * len(wires)
        assert wires[0].get("log") == b"".join(values)


def test_requests_that_are_cut_short_or_stall_hold_up_no_other(larder):
    server = larder("-t", 1, *fault.engine_flags("asan"), build="asan")
    requests = ["set a 0 0 5\r\nva", "get stall\r\n", "get b", "get c\r\n", "quit\r\n"]
    with sent_together(server, requests) as (value, stalled, line, whole, leaving):
        assert whole.line() == b"END"
        assert leaving.socket.recv(1) == b""
        value.expect("lue\r\n", "STORED\r\n")
        line.expect(" a\r\n", "VALUE a 0 5\r\nvalue\r\nEND\r\n")
        fault.release(server, "stall")
        assert stalled.line() == b"END"
