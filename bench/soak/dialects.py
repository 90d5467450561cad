"""The soak's requests and replies in each of the three protocols."""
import re
import struct
from asyncio import StreamReader
from typing import Protocol

from bench.harness import BenchError
from bench.soak.model import Reply, Request


class Dialect(Protocol):
    def encode(self, request: Request) -> bytes: ...

    async def read(self, request: Request, stream: StreamReader) -> Reply: ...


def unexpected(request: Request, reply: bytes) -> BenchError:
    return BenchError(f"{request.verb} {request.key!r} was answered with {reply[:200]!r}")


async def read_value(request: Request, stream: StreamReader, size: int, trailer: bytes) -> bytes:
    data = await stream.readexactly(size + len(trailer))
    if not data.endswith(trailer):
        raise unexpected(request, data[size:])
    return data[:size]


def outcome(request: Request, line: bytes, success: bytes | None, failure: bytes) -> Reply:
    word = line.removesuffix(b"\r\n")
    if word not in (success, failure):
        raise unexpected(request, line)
    return Reply(word == success)


class Text:
    OUTCOMES = {"get": (None, b"END"), "touch": (b"TOUCHED", b"NOT_FOUND"),
                "delete": (b"DELETED", b"NOT_FOUND")}

    def encode(self, request: Request) -> bytes:
        command = b"%s %s" % (request.verb.encode(), request.key)
        if request.verb in ("get", "delete"):
            return command + b"\r\n"
        if request.verb == "touch":
            return b"%s %d\r\n" % (command, request.ttl)
        return b"%s %d %d %d\r\n%s\r\n" % (command, request.flags, request.ttl, len(request.value),
                                           request.value)

    async def read(self, request: Request, stream: StreamReader) -> Reply:
        line = await stream.readline()
        hit = re.fullmatch(rb"VALUE (\S+) (\d+) (\d+)\r\n", line)
        if hit and request.verb == "get" and hit[1] == request.key:
            value = await read_value(request, stream, int(hit[3]), b"\r\nEND\r\n")
            return Reply(True, value, int(hit[2]))
        return outcome(request, line, *self.OUTCOMES.get(request.verb, (b"STORED", b"NOT_STORED")))


class Meta:
    MODES = {"set": b"S", "add": b"E", "append": b"A"}
    OUTCOMES = {"get": (None, b"EN"), "touch": (b"HD", b"EN"), "delete": (b"HD", b"NF")}

    def encode(self, request: Request) -> bytes:
        if request.verb == "get":
            return b"mg %s f v\r\n" % request.key
        if request.verb == "touch":
            return b"mg %s T%d\r\n" % (request.key, request.ttl)
        if request.verb == "delete":
            return b"md %s\r\n" % request.key
        return b"ms %s %d F%d T%d M%s\r\n%s\r\n" % (
            request.key, len(request.value), request.flags, request.ttl, self.MODES[request.verb],
            request.value)

    async def read(self, request: Request, stream: StreamReader) -> Reply:
        line = await stream.readline()
        hit = re.fullmatch(rb"VA (\d+) f(\d+)\r\n", line)
        if hit and request.verb == "get":
            return Reply(True, await read_value(request, stream, int(hit[1]), b"\r\n"), int(hit[2]))
        return outcome(request, line, *self.OUTCOMES.get(request.verb, (b"HD", b"NS")))


class Binary:
    HEADER = struct.Struct(">BBHBBHIIQ")
    REQUEST, RESPONSE = 0x80, 0x81
    OPCODES = {"get": 0x00, "set": 0x01, "add": 0x02, "delete": 0x04, "append": 0x0e, "touch": 0x1c}
    NOT_FOUND, EXISTS, NOT_STORED = 1, 2, 5
    FAILURES = {"add": EXISTS, "append": NOT_STORED}

    def encode(self, request: Request) -> bytes:
        extras = b""
        if request.verb in ("set", "add"):
            extras = struct.pack(">II", request.flags, request.ttl)
        elif request.verb == "touch":
            extras = struct.pack(">I", request.ttl)
        body = extras + request.key + request.value
        return self.HEADER.pack(self.REQUEST, self.OPCODES[request.verb], len(request.key),
                                len(extras), 0, 0, len(body), 0, 0) + body

    async def read(self, request: Request, stream: StreamReader) -> Reply:
        header = await stream.readexactly(self.HEADER.size)
        magic, opcode, _, extras_bytes, _, status, body_bytes, _, _ = self.HEADER.unpack(header)
        if ((magic, opcode) != (self.RESPONSE, self.OPCODES[request.verb])
                or status not in (0, self.FAILURES.get(request.verb, self.NOT_FOUND))):
            raise unexpected(request, header)
        body = await stream.readexactly(body_bytes)
        return Reply(status == 0, body[extras_bytes:], int.from_bytes(body[:extras_bytes], "big"))


DIALECTS: list[Dialect] = [Text(), Meta(), Binary()]
