"""Starts the classic test engines, and directs them as classic/engines/script.h describes."""
import struct
from collections import namedtuple

from support.process import built, wait_until

ABIS = ["2008", "draft-02", "2010", "1.6-beta"]
BLOCKING_ABIS = ABIS[1:]
API_ABIS = ABIS[2:]

(SUCCESS, ENOENT, EEXISTS, ENOMEM, NOT_STORED, EINVAL, ENOTSUP, EWOULDBLOCK, E2BIG, WANT_MORE,
 DISCONNECT, EACCESS, NOT_MY_VBUCKET, TMPFAIL) = range(14)
FAILED = 255
UNSUPPORTED = b"SERVER_ERROR not supported by this engine"

Response = namedtuple("Response", "opcode status opaque cas extras key value")


def engine_flags(abi, config=None, build="asan", name=None):
    flags = ["-E", built(f"tests/classic/{name or abi}.so", build), "--engine-abi", abi, "-t", 2]
    return flags if config is None else [*flags, "-e", config]


def plan(server, call, how, code=SUCCESS):
    assert server.stats(f"plan {call} {how} {code}") == {}


def figure(server, name):
    return int(server.stats("engine").get(name, 0))


def wait_for_figure(server, name, value):
    wait_until(lambda: figure(server, name) == value, f"{name} to be {value}")


def packet(opcode, key=b"", extras=b"", value=b"", vbucket=0, opaque=0):
    body = extras + key + value
    return struct.pack(">BBHBBHIIQ", 0x80, opcode, len(key), len(extras), 0, vbucket, len(body),
                       opaque, 0) + body


def read_response(wire):
    magic, opcode, key_bytes, extras_bytes, _, status, body_bytes, opaque, cas = struct.unpack(
        ">BBHBBHIIQ", wire.read(24))
    assert magic == 0x81
    body = wire.read(body_bytes)
    value_at = extras_bytes + key_bytes
    return Response(opcode, status, opaque, cas, body[:extras_bytes], body[extras_bytes:value_at],
                    body[value_at:])


def ask_binary(wire, *fields, **named_fields):
    wire.send(packet(*fields, **named_fields))
    return read_response(wire)
