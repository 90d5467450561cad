"""Pipelined requests, and their replies, in each of the three protocols."""
import enum
import socket
import struct
from collections.abc import Iterator, Sequence

from bench.harness import Server

TIMEOUT_S = 15


class BadReply(Exception):
    """After this, the connection is of no more use."""


class Status(enum.Enum):
    DONE = enum.auto()
    ABSENT = enum.auto()
    FAILED = enum.auto()


class Connection:
    STATUSES: dict[bytes, Status]

    def __init__(self, server: Server) -> None:
        self.socket = server.connect()
        self.socket.settimeout(TIMEOUT_S)
        self._stream = self.socket.makefile("rb", 1 << 16)

    def close(self) -> None:
        self._stream.close()
        self.socket.close()

    def shrink_window(self) -> None:
        """Leaves unread replies with the server, as a real network does."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)

    def get(self, keys: Sequence[bytes]) -> bytes:
        raise NotImplementedError

    def change(self, verb: str, key: bytes, ttl: int, value: memoryview) -> bytes:
        raise NotImplementedError

    def read_values(self, keys: Sequence[bytes]) -> Iterator[bytes | None]:
        raise NotImplementedError

    def read_status(self) -> Status:
        line = self._stream.readline()
        if status := self.STATUSES.get(line):
            return status
        if line.startswith(b"SERVER_ERROR"):
            return Status.FAILED
        raise bad_reply(line)

    def _read(self, size: int) -> bytes:
        data: bytes = self._stream.read(size)
        if len(data) < size:
            raise bad_reply(b"")
        return data

    def _read_block(self, size: bytes) -> bytes:
        value = self._read(int(size))
        if (end := self._read(2)) != b"\r\n":
            raise bad_reply(end)
        return value


def bad_reply(reply: bytes) -> BadReply:
    return BadReply(f"unexpected {reply[:80]!r}" if reply else "the server closed the connection")


class Text(Connection):
    STATUSES = {b"STORED\r\n": Status.DONE, b"TOUCHED\r\n": Status.DONE,
                b"DELETED\r\n": Status.DONE, b"NOT_STORED\r\n": Status.ABSENT,
                b"NOT_FOUND\r\n": Status.ABSENT}

    def get(self, keys: Sequence[bytes]) -> bytes:
        return b"get %s\r\n" % b" ".join(keys)

    def change(self, verb: str, key: bytes, ttl: int, value: memoryview) -> bytes:
        if verb == "delete":
            return b"delete %s\r\n" % key
        if verb == "touch":
            return b"touch %s %d\r\n" % (key, ttl)
        return b"%s %s 0 %d %d\r\n%s\r\n" % (verb.encode(), key, ttl, len(value), value)

    def read_values(self, keys: Sequence[bytes]) -> Iterator[bytes | None]:
        line = self._stream.readline()
        for key in keys:
            if line.startswith(b"VALUE %s 0 " % key):
                yield self._read_block(line.rpartition(b" ")[2])
                line = self._stream.readline()
            else:
                yield None
        if line != b"END\r\n":
            raise bad_reply(line)


class Meta(Connection):
    STATUSES = {b"HD\r\n": Status.DONE, b"NS\r\n": Status.ABSENT, b"NF\r\n": Status.ABSENT,
                b"EN\r\n": Status.ABSENT}

    def get(self, keys: Sequence[bytes]) -> bytes:
        return b"mg %s v\r\n" % b" v\r\nmg ".join(keys)

    def get_sizes(self, keys: Sequence[bytes]) -> bytes:
        return b"mg %s s\r\n" % b" s\r\nmg ".join(keys)

    def change(self, verb: str, key: bytes, ttl: int, value: memoryview) -> bytes:
        if verb == "delete":
            return b"md %s\r\n" % key
        if verb == "touch":
            return b"mg %s T%d\r\n" % (key, ttl)
        mode = b" MA" if verb == "append" else b""
        return b"ms %s %d T%d%s\r\n%s\r\n" % (key, len(value), ttl, mode, value)

    def read_values(self, keys: Sequence[bytes]) -> Iterator[bytes | None]:
        for _ in keys:
            line = self._stream.readline()
            if line == b"EN\r\n":
                yield None
            elif line.startswith(b"VA "):
                yield self._read_block(line[3:])
            else:
                raise bad_reply(line)

    def read_sizes(self, keys: Sequence[bytes]) -> Iterator[int | None]:
        for _ in keys:
            line = self._stream.readline()
            if line == b"EN\r\n":
                yield None
            elif line.startswith(b"HD s"):
                yield int(line[4:])
            else:
                raise bad_reply(line)


class Binary(Connection):
    # Magic, opcode, bytes of key, bytes of extras, status, bytes of body.
    HEADER = struct.Struct(">BBHBxHI12x")
    REQUEST, RESPONSE, GET = 0x80, 0x81, 0x00
    OPCODES = {"set": 0x01, "delete": 0x04, "append": 0x0e, "touch": 0x1c}
    CODES = {0: Status.DONE, 1: Status.ABSENT, 5: Status.ABSENT}

    def get(self, keys: Sequence[bytes]) -> bytes:
        return b"".join([self.HEADER.pack(self.REQUEST, self.GET, len(key), 0, 0, len(key)) + key
                         for key in keys])

    def change(self, verb: str, key: bytes, ttl: int, value: memoryview) -> bytes:
        extras = ttl.to_bytes(8) if verb == "set" else ttl.to_bytes(4) if verb == "touch" else b""
        header = self.HEADER.pack(self.REQUEST, self.OPCODES[verb], len(key), len(extras), 0,
                                  len(extras) + len(key) + len(value))
        return b"".join((header, extras, key, value))

    def read_values(self, keys: Sequence[bytes]) -> Iterator[bytes | None]:
        for _ in keys:
            status, value = self._read_reply()
            if status is Status.FAILED:
                raise bad_reply(value)
            yield value if status is Status.DONE else None

    def read_status(self) -> Status:
        return self._read_reply()[0]

    def _read_reply(self) -> tuple[Status, bytes]:
        header = self._read(self.HEADER.size)
        magic, _, _, extras_bytes, code, body_bytes = self.HEADER.unpack(header)
        if magic != self.RESPONSE:
            raise bad_reply(header)
        self._stream.read(extras_bytes)
        return self.CODES.get(code, Status.FAILED), self._read(body_bytes - extras_bytes)


PROTOCOLS: dict[str, type[Connection]] = {"text": Text, "meta": Meta, "binary": Binary}
