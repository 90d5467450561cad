import socket
import struct

import pytest

from support.launch import launch
from support.wire import Wire


@pytest.fixture
def server():
    with launch("-l", "127.0.0.1", "-p", -1, "-U", -1) as (_, ports):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.settimeout(30)
            udp.connect(("127.0.0.1", ports["UDP INET"][0]))
            with Wire(("127.0.0.1", ports["TCP INET"][0])) as tcp:
                yield udp, tcp


def ask(udp, request, request_id=7):
    udp.send(struct.pack(">4H", request_id, 0, 1, 0) + request)
    parts, count = {}, 1
    while len(parts) < count:
        datagram = udp.recv(2000)
        answered, sequence, count, zero = struct.unpack(">4H", datagram[:8])
        assert (answered, zero) == (request_id, 0) and len(datagram) <= 1400
        parts[sequence] = datagram[8:]
    return b"".join(parts[sequence] for sequence in range(count))


def test_all_three_protocols(server):
    udp, tcp = server
    assert ask(udp, b"set k 5 0 2\r\nhi\r\nget k\r\n") == b"STORED\r\nVALUE k 5 2\r\nhi\r\nEND\r\n"
    assert tcp.get("k") == b"hi"
    assert ask(udp, b"mg k f\r\n", 65535) == b"HD f5\r\n"
    assert ask(udp, struct.pack(">BBHxxxxI12x", 0x80, 0, 1, 1) + b"k")[24:] == b"\0\0\0\5hi"
    assert b"STAT curr_items 1\r\n" in ask(udp, b"stats\r\n")


def test_a_long_reply_takes_many_datagrams(server):
    udp, tcp = server
    value = bytes(range(250)) * 160
    tcp.set("k", value)
    assert ask(udp, b"get k\r\n") == b"VALUE k 0 40000\r\n" + value + b"\r\nEND\r\n"
    assert ask(udp, b"get" + b" k" * 200 + b"\r\n") == b"SERVER_ERROR reply too large for UDP\r\n"


def test_broken_datagrams_are_dropped_and_leave_nothing_behind(server):
    udp, _ = server
    udp.send(b"abc")
    udp.send(struct.pack(">4H", 1, 0, 2, 0) + b"set k 0 0 1\r\nv\r\n")
    udp.send(struct.pack(">4H", 2, 0, 1, 0) + b"set k 0 0 100\r\nshort")
    assert ask(udp, b"get k\r\n") == b"END\r\n"
