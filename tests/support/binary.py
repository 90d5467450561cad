"""Packets of the binary protocol."""
import struct
from collections import namedtuple

HEADER = struct.Struct(">BBHBBHIIQ")

(GET, SET, ADD, REPLACE, DELETE, INCREMENT, DECREMENT, QUIT, FLUSH, GETQ, NOOP, VERSION, GETK,
 GETKQ, APPEND, PREPEND, STAT, SETQ, ADDQ, REPLACEQ, DELETEQ, INCREMENTQ, DECREMENTQ, QUITQ, FLUSHQ,
 APPENDQ, PREPENDQ, VERBOSITY, TOUCH, GAT, GATQ) = range(0x1f)
GATK, GATKQ = 0x23, 0x24

OK, NOT_FOUND, EXISTS, TOO_LARGE, INVALID, NOT_STORED, NOT_A_NUMBER = range(7)
UNKNOWN_COMMAND, OUT_OF_MEMORY, NOT_SUPPORTED, INTERNAL_ERROR = range(0x81, 0x85)
DO_NOT_CREATE = 0xffffffff

Response = namedtuple("Response", "opcode status opaque cas extras key value")


def packet(opcode, key=b"", extras=b"", value=b"", vbucket=0, opaque=0, cas=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, vbucket, len(body), opaque,
                       cas) + body


def store_extras(flags=0, ttl=0):
    return struct.pack(">II", flags, ttl)


def counter_extras(delta=1, initial=0, ttl=DO_NOT_CREATE):
    return struct.pack(">QQI", delta, initial, ttl)


def read_response(source):
    """`source` is a Wire, or anything else with `read`."""
    magic, opcode, key_bytes, extras_bytes, _, status, body_bytes, opaque, cas = HEADER.unpack(
        source.read(HEADER.size))
    assert magic == 0x81
    body = source.read(body_bytes)
    value_at = extras_bytes + key_bytes
    return Response(opcode, status, opaque, cas, body[:extras_bytes], body[extras_bytes:value_at],
                    body[value_at:])


def ask_binary(wire, *fields, **named_fields):
    wire.send(packet(*fields, **named_fields))
    return read_response(wire)
